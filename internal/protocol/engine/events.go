package engine

type event uint8

const (
	valuesApplied event = iota
	commandsApplied
	writeBatches
	malformedValue
	commandRejected
	markerProposed
	extraLogFilled
	barrierPassed
	effectsRedone
	checkpointServed
	checkpointInstalled
	sealed
	joined
	wiped
	storageFault
	storageRecovered
	damageFound
	outvoted
	disputeOpened
	repaired
	dropOtherEpoch
	dropFaulted
)

var eventNames = []string{
	valuesApplied:       "values_applied",
	commandsApplied:     "commands_applied",
	writeBatches:        "write_batches",
	malformedValue:      "malformed_values",
	commandRejected:     "commands_rejected",
	markerProposed:      "markers_proposed",
	extraLogFilled:      "extra_log_fills",
	barrierPassed:       "barriers_passed",
	effectsRedone:       "effects_redone",
	checkpointServed:    "checkpoints_served",
	checkpointInstalled: "checkpoints_installed",
	sealed:              "seals",
	joined:              "joins",
	wiped:               "wipes",
	storageFault:        "storage_faults",
	storageRecovered:    "storage_recoveries",
	damageFound:         "damage_found",
	outvoted:            "times_outvoted",
	disputeOpened:       "disputes",
	repaired:            "damage_repaired",
	dropOtherEpoch:      "drop_other_epoch",
	dropFaulted:         "drop_storage_fault",
}
