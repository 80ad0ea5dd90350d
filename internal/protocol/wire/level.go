package wire

// Level numbers the sets of messages and stored formats that replicas know. A cluster uses a level
// only once every replica has said that it knows it, so that it can upgrade one host at a time.
type Level uint8

// The levels.
const (
	// Level1 is the first release.
	Level1 Level = 1
	// Level2 adds running hashes, time in the log, and the commands that need it.
	Level2 Level = 2
	// KnownLevel is the highest that this version knows.
	KnownLevel = Level2
)

// LevelOf returns the level of the log whose command runs in tx, a state.Tx. Whatever is new in a level
// must not change the outcome of a command below it, or replicas of two versions would differ.
func LevelOf(tx any) Level {
	if leveled, ok := tx.(interface{ Level() Level }); ok {
		return leveled.Level()
	}
	return Level1
}

// LevelChange returns the one valid envelope of a KindLevel value. Like a marker it repeats itself, so
// that no stray value is taken for one.
func LevelChange(cluster uint32, level Level) Envelope {
	return Envelope{Kind: KindLevel, Client: cluster, Session: uint64(level), Seq: ^uint32(level)}
}
