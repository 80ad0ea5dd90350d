package main

// The rules that give each command its effect once, in one order.
const (
	exactlyOnce = "exactly once"
	reads       = "reads are linearizable"
	partitions  = "commands over several partitions"
)

var executionMutants = []mutant{
	{exactlyOnce, "a retry runs again", sessions + "table.go", "if session.hasRun(envelope.Seq) {", "if false {", seeds},
	{exactlyOnce, "a copy below the floor runs again", sessions + "table.go", "if envelope.Seq < session.floor {", "if false {", seeds},
	{exactlyOnce, "a restart forgets which values have run", sessions + "results.go", "s.markRun(seq)\n		}", "}", seeds},
	{exactlyOnce, "partial commands are not in the write", sessions + "table.go", "t.uploads.flush()", "", seeds},
	{exactlyOnce, "eviction depends on restarts", sessions + "index.go", "cmp.Compare(a.used, b.used)", "cmp.Compare(a.id, b.id)", seeds},
	{exactlyOnce, "an evicted client sends its commands again", proposer + "session.go", "s.pending.failAll(v, err)", "", seeds},
	{exactlyOnce, "a client takes another's reply", proposer + "receive.go", "h.Token != p.route.client", "false",
		scenario("TestReplyReachesAnotherClientThatReusesTheAddress")},
	{exactlyOnce, "results are kept for ever", sessions + "results.go", "w.delete(w.seqKey(stores.KeyResult, s.id, seq))", "_ = seq",
		scenario("TestMemoryStaysBoundedUnderSustainedReads")},

	{reads, "a reply leaves although its write failed", engine + "worker.go", "out.Packets = out.Packets[:queued]", "_ = queued",
		scenario("TestAFullDiskAcknowledgesNothingAndRecovers")},
	{reads, "a read passes the writes before it in the log", engine + "tx.go",
		"t.batches[partition].Get(", "new(stores.Batch).Get(", seeds},

	{partitions, "a command does not wait for its markers", engine + "extralog.go", "if !x.allWait(needed) {", "if false {", seeds},
	{partitions, "a marker does not hold its partition", engine + "log.go", " && l.waitsFor <= extra.progress.applied.Load()", "", seeds},
	{partitions, "what a command read is not synced first", engine + "extralog.go",
		"if err := x.partitions[i].sync(); err != nil {", "if err := error(nil); err != nil {", seeds},
	{partitions, "the record of effects is not synced", engine + "extralog.go", "x.log.commit(true)", "x.log.commit(false)", seeds},
	{partitions, "effects are not replayed", engine + "extralog.go", "if !found || binary.BigEndian.Uint64(record) <= partition.effectsEnd {", "if true {",
		scenario("TestCrashBetweenTwoPartitionsWrites")},
	{partitions, "only one replica proposes markers", engine + "markers.go", " && now < m.waitingSince+retry {\n		return m.waitingSince + retry",
		" {\n		return now + retry", seeds},
}
