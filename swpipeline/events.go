package swpipeline

type event uint8

const (
	ordered event = iota
	voted
	armed
	admitted
	refusedDisarmed
	refusedBusy
	dropOtherEpoch
	dropOutsideWindow
	dropLowRound
	dropStaleArm
	dropStaleAdmit
	dropNoRoute
	dropUnsynced
	dropSuspended
	eventCount
)

var eventNames = []string{
	ordered:           "ordered",
	voted:             "voted",
	armed:             "armed",
	admitted:          "admitted",
	refusedDisarmed:   "refused_disarmed",
	refusedBusy:       "refused_busy",
	dropOtherEpoch:    "drop_other_epoch",
	dropOutsideWindow: "drop_outside_window",
	dropLowRound:      "drop_low_round",
	dropStaleArm:      "drop_stale_arm",
	dropStaleAdmit:    "drop_stale_admit",
	dropNoRoute:       "drop_no_route",
	dropUnsynced:      "drop_unsynced",
	dropSuspended:     "drop_suspended",
}
