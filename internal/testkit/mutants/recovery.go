package main

// The rules that carry a log through the loss of memory and disks.
const (
	trim        = "trim follows a majority's fsync"
	readmission = "an acceptor that forgot does not vote"
	joining     = "a wiped replica is missing"
	reforming   = "re-forming keeps the longest prefix"
	durability  = "durability"
)

var forgot = scenario("TestAnAcceptorThatForgotHidesNoChosenValue")

var recoveryMutants = []mutant{
	{trim, "trim follows the fastest replica", coordinator + "trim.go", "c.durable(log, c.members.ReplicaQuorum())", "c.durable(log, 1)", seeds},
	{trim, "trim follows what is applied", coordinator + "trim.go", "r.Logs[log.index].Durable", "r.Logs[log.index].Applied", seeds},
	{trim, "an fsync covers the writes made during it", engine + "shard.go",
		"raise(&s.durable, applied)", "raise(&s.durable, max(applied, s.applied.Load()))", seeds},
	{trim, "a late TRIM moves the window back", acceptor, "&& rises {", "|| rises && false {", pipeline("TestTrimOnlyRises")},
	{trim, "a checkpoint moves a partition backwards", engine + "checkpoint.go",
		"case !log.after(s.version()):", "case !log.included && !log.after(s.version()):", seeds},
	{trim, "old stores are removed before the switch is stored", engine + "load.go",
		"	if err := e.writeIdentity(id); err != nil {", "	e.identity = id\n	e.prune()\n	if err := e.writeIdentity(id); err != nil {",
		scenario("TestCrashInTheMiddleOfInstallingACheckpoint")},
	{trim, "the log is not kept during a transfer", engine + "recent.go", "if r.pinned == 0 {\n", "if true {\n",
		scenario("TestCatchUpThatTakesLongerThanTheRetainedLogLasts")},

	{readmission, "a wiped acceptor votes at once", acceptor, "r.epoch != 0 && r.epoch == epoch", "r.epoch == 0 || r.epoch == epoch", seeds},
	{readmission, "an old ADMIT works after the next reboot", acceptor, "h.Nonce != nonce || ", "", forgot},
	{readmission, "ADMIT does not wait for the trim", coordinator + "rounds.go", " && log.trim >= t.top", "", forgot},
	{readmission, "ADMIT uses a round from before the reboot", coordinator + "rounds.go",
		"return t.waiting.Has(acceptor) && t.nonces[acceptor] == a.nonce", "return true", forgot},
	{readmission, "leader rounds are not registered", coordinator + "rounds.go",
		"	if highest := promises[len(promises)-1]; registered < highest {", "	registered = promises[len(promises)-1]\n	if highest := registered; false {", seeds},
	{readmission, "model: leader rounds are not registered", model, "majorityHasShown(makeRound(r - 1, 0)) && ", "", spin("rivals")},
	{readmission, "model: an old ADMIT works after the next reboot", model, " && admits[a].nonce == self.nonce", "", spin("wipes")},
	{readmission, "model: the old votes are not trimmed first", model, "admits[i].trim = top", "admits[i].trim = 0", spin("rivals")},

	{joining, "a joining replica's reports count for trim", coordinator + "trim.go", " && !r.Joining && r.Confirmed", " && r.Confirmed",
		scenario("TestAJoiningReplicaDoesNotMoveTheTrimPoint")},
	{joining, "a replica counts again before it has caught up", engine + "epochs.go",
		"reached = reached && s.durable.Load() >= join.targets[i]", "_ = s", seeds},
	{joining, "a joining replica acknowledges writes", engine + "reply.go", ".Has(int(s.id)) || s.published.Load().Joining", ".Has(int(s.id))",
		scenario("TestReformingWithoutAJoiningReplicaLosesNoWrite")},

	{reforming, "the end of a log is the last replica's", coordinator + "reform.go",
		"max(a.ends[log], c.replicas[i].Logs[log].Applied)", "c.replicas[i].Logs[log].Applied", seeds},
	{reforming, "service resumes before a majority has the end", coordinator + "reform.go",
		"!ok || durable < a.ends[i]", "!ok && durable < a.ends[i]", seeds},
	{reforming, "a missing replica is not waited for", coordinator + "reform.go", "if missing := c.missing() &^ r.without; missing != 0 {",
		"if missing := c.missing() &^ r.without; missing.Count() > 1 {", scenario("TestReformingWaitsForAMissingReplicaAndSaysSo")},
	{reforming, "a sealed replica takes votes of the old epoch", engine + "worker.go", "h.Epoch != e.epoch || e.epoch == 0", "false", seeds},
	{reforming, "a replica that was left out keeps its data", engine + "epochs.go", "case id.Epoch != 0 && (newer || leftOut):",
		"case id.Epoch != 0 && (newer || leftOut) && id.Joining:", scenario("TestAReplicaSealedAloneAndThenLeftOutReturnsWiped")},
	{reforming, "an open replica takes a stale SEAL", engine + "epochs.go", "case id.Open && terms.OpenEpoch != id.Epoch:", "case false:",
		scenario("TestARivalsLateSealLosesNoWriteInAPowerLoss")},
	{reforming, "replies do not wait for fsync while a replica is not open", engine + "epochs.go", " || !e.published.Load().AllOpen", "",
		scenario("TestARivalsLateSealLosesNoWriteInAPowerLoss")},

	{durability, "the vote log is not synced", "internal/storage/journal/journal.go", "return j.current.Sync()", "return nil", seeds},
	{durability, "votes are sent after a failed sync", "swpipeline/switch.go", "out.Reset()", "",
		scenario("TestAFullDiskAcknowledgesNothingAndRecovers")},
	{durability, "the old vote log stays live", "internal/storage/journal/journal.go", "next.snapshotEnd\n	return j.retireSpare()", "next.snapshotEnd\n	return nil",
		check{dir: "internal/storage/journal", test: "TestDamageNeverBringsBackOlderState"}},
	{durability, "replicas do not sync before replying beside P4 acceptors", engine + "epochs.go", "e.alwaysSync || ", "", seeds},
	{durability, "a restarted replica takes what it reads for synced", engine + "load.go",
		"	if err := e.syncAll(); err != nil {\n		return err\n	}\n", "	for _, s := range e.shards {\n		s.durable.Store(s.applied.Load())\n	}\n", seeds},
}
