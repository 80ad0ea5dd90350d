package main

// The rules that give each command its effect once, in one order.
const (
	exactlyOnce = "exactly once"
	reads       = "reads are linearizable"
	partitions  = "commands over several partitions"
)

var executionMutants = []mutant{
	{exactlyOnce, "a retry runs again", engine + "execute.go", "if session.hasRun(envelope.Seq) {", "if false {", seeds},
	{exactlyOnce, "a copy below the floor runs again", engine + "execute.go", "if envelope.Seq < session.floor {", "if false {", seeds},
	{exactlyOnce, "a restart forgets which values have run", engine + "results.go", "s.markRun(seq)\n		}", "}", seeds},
	{exactlyOnce, "partial commands are not in the write", engine + "shard.go", "s.flushPartials()", "", seeds},
	{exactlyOnce, "eviction depends on restarts", engine + "sessions.go", "cmp.Compare(a.used, b.used)", "cmp.Compare(a.id, b.id)", seeds},
	{exactlyOnce, "an evicted client sends its commands again", proposer + "session.go", "s.pending.failAll(v, err)", "", seeds},
	{exactlyOnce, "a client takes another's reply", proposer + "reply.go", "h.Token != t.route.client", "false",
		scenario("TestReplyReachesAnotherClientThatReusesTheAddress")},
	{exactlyOnce, "results are kept for ever", engine + "results.go", "s.pending.delete(state.Replication, s.key)", "",
		scenario("TestMemoryStaysBoundedUnderSustainedReads")},

	{reads, "a reply leaves although its write failed", engine + "worker.go", "out.Packets = out.Packets[:queued]", "_ = queued",
		scenario("TestAFullDiskAcknowledgesNothingAndRecovers")},
	{reads, "a read passes the writes before it in the log", engine + "tx.go",
		"t.batches[partition].get(", "new(batch).get(", seeds},

	{partitions, "a command does not wait for its markers", engine + "barrier.go", "if !x.allHeld(needed) {", "if false {", seeds},
	{partitions, "a marker does not hold its partition", engine + "shard.go", " && s.gate <= s.extra.applied.Load()", "", seeds},
	{partitions, "what a command read is not synced first", engine + "barrier.go",
		"if err := x.partitions[i].sync(); err != nil {", "if err := error(nil); err != nil {", seeds},
	{partitions, "the record of effects is not synced", engine + "barrier.go", "x.commit(true)", "x.commit(false)", seeds},
	{partitions, "effects are not replayed", engine + "barrier.go", "if !found || be.Uint64(record) <= partition.through {", "if true {",
		scenario("TestCrashBetweenTwoPartitionsWrites")},
	{partitions, "only one replica proposes markers", engine + "markers.go", " && now < m.waitingSince+retry {\n		return m.waitingSince + retry",
		" {\n		return now + retry", seeds},
}
