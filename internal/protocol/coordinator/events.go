package coordinator

type event uint8

const (
	activated event = iota
	stoodDown
	roundOwned
	roundRenewed
	takeover
	admitSent
	reformStarted
	reformed
	leaderShunned
	routeRepointed
	valuesSalvaged
)

var eventNames = []string{
	activated:      "coordinator_activations",
	stoodDown:      "coordinator_stand_downs",
	roundOwned:     "rounds_owned",
	roundRenewed:   "rounds_renewed",
	takeover:       "takeovers",
	admitSent:      "admits_sent",
	reformStarted:  "reforms_started",
	reformed:       "reforms",
	leaderShunned:  "leaders_shunned",
	routeRepointed: "routes_repointed",
	valuesSalvaged: "values_salvaged",
}
