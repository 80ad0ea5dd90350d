package sessions

type event uint8

const (
	malformedValue event = iota
	duplicateValue
	unknownSession
	sessionOpened
	sessionEvicted
	fragmentRefused
	partialEvicted
	dropForeignClient
	uploadDeferred
)

var eventNames = []string{
	malformedValue:    "malformed_values",
	duplicateValue:    "duplicate_values",
	unknownSession:    "unknown_sessions",
	sessionOpened:     "sessions_opened",
	sessionEvicted:    "sessions_evicted",
	fragmentRefused:   "fragments_refused",
	partialEvicted:    "partial_commands_evicted",
	dropForeignClient: "drop_foreign_client",
	uploadDeferred:    "uploads_deferred",
}
