package learning

type event uint8

const (
	gapAsked event = iota
	gapPrepared
	gapFilledWithVote
	gapFilledWithNoop
	peerRequest
	peerValue
	chunkSpilled
	spillServed
	spillAbandoned
	dropBeyondWindow
)

var eventNames = []string{
	gapAsked:          "gaps_asked",
	gapPrepared:       "gaps_prepared",
	gapFilledWithVote: "repairs_with_vote",
	gapFilledWithNoop: "repairs_with_noop",
	peerRequest:       "peer_log_requests",
	peerValue:         "peer_log_values",
	chunkSpilled:      "chunks_spilled",
	spillServed:       "spilled_chunks_read",
	spillAbandoned:    "spills_abandoned",
	dropBeyondWindow:  "drop_beyond_window",
}
