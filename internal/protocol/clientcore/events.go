package clientcore

type event uint8

const (
	requestsSent event = iota
	valuesTimedOut
	sessionsOpened
	sessionsLost
	pingsSent
	refusedBusy
	refusedDisarmed
	leaderAsked
	leaderSuspected
	leaderChanged
	routeAbandoned
	fragmentsRewound
	pullsSent
	valuesRequeued
	lateReplies
	relaysChosen
	addressChanged
	uploadsPaused
)

var eventNames = []string{
	"requests_sent", "values_timed_out", "sessions_opened", "sessions_lost", "pings_sent",
	"refused_busy", "refused_disarmed", "leader_asked", "leader_suspected", "leader_changed",
	"route_abandoned", "fragments_rewound", "pulls_sent", "values_requeued", "late_replies",
	"relays_chosen", "address_changed", "uploads_paused",
}

// Counters returns the running totals of events and drops by name. Any goroutine may call it.
func (p *Proposer) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	p.faults.AddTo(totals)
	p.events.AddTo(totals)
	return totals
}
