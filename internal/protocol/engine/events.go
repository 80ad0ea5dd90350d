package engine

type event uint8

const (
	valuesApplied event = iota
	commandsApplied
	writeBatches
	malformedValue
	duplicateValue
	unknownSession
	sessionOpened
	sessionEvicted
	fragmentRefused
	partialEvicted
	commandRejected
	gapAsked
	gapPrepared
	gapFilledWithVote
	gapFilledWithNoop
	peerRequest
	peerValue
	chunkSpilled
	spillServed
	spillAbandoned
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
	dropOtherEpoch
	dropBeyondWindow
	dropFaulted
	dropForeignClient
)

var eventNames = []string{
	valuesApplied:       "values_applied",
	commandsApplied:     "commands_applied",
	writeBatches:        "write_batches",
	malformedValue:      "malformed_values",
	duplicateValue:      "duplicate_values",
	unknownSession:      "unknown_sessions",
	sessionOpened:       "sessions_opened",
	sessionEvicted:      "sessions_evicted",
	fragmentRefused:     "fragments_refused",
	partialEvicted:      "partial_commands_evicted",
	commandRejected:     "commands_rejected",
	gapAsked:            "gaps_asked",
	gapPrepared:         "gaps_prepared",
	gapFilledWithVote:   "repairs_with_vote",
	gapFilledWithNoop:   "repairs_with_noop",
	peerRequest:         "peer_log_requests",
	peerValue:           "peer_log_values",
	chunkSpilled:        "chunks_spilled",
	spillServed:         "spilled_chunks_read",
	spillAbandoned:      "spills_abandoned",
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
	dropOtherEpoch:      "drop_other_epoch",
	dropBeyondWindow:    "drop_beyond_window",
	dropFaulted:         "drop_storage_fault",
	dropForeignClient:   "drop_foreign_client",
}
