package main

// The rules that carry a log through the loss of memory and disks.
const (
	trim        = "trim follows a majority's fsync"
	readmission = "an acceptor that forgot does not vote"
	joining     = "a wiped replica is missing"
	reforming   = "re-forming keeps the longest prefix"
	durability  = "durability"
)

var forgot = transcript("forgotten_vote")

var recoveryMutants = []mutant{
	{trim, "trim follows the fastest replica", coordinator + "driver.go", "durable(d.index, d.env.members.ReplicaQuorum())", "durable(d.index, 1)", seeds},
	{trim, "trim follows what is applied", coordinator + "replicas.go", "Logs[log].Durable", "Logs[log].Applied", seeds},
	{trim, "an fsync covers the writes made during it", engine + "log.go",
		"raiseDurable(applied)", "raiseDurable(max(applied, l.progress.applied.Load()))", seeds},
	{trim, "a late TRIM moves the window back", acceptor, "&& rises {", "|| rises && false {", pipeline("TestTrimOnlyRises")},
	{trim, "a checkpoint moves a partition backwards", engine + "install.go",
		"case !log.After(l.version()):", "case !log.Included && !log.After(l.version()):", seeds},
	{trim, "old stores are removed before the switch is stored", engine + "storeset.go",
		"	if err := s.writeIdentity(id); err != nil {", "	s.node.identity.Store(&id)\n	s.prune()\n	if err := s.writeIdentity(id); err != nil {",
		scenario("TestCrashInTheMiddleOfInstallingACheckpoint")},
	{trim, "the log is not kept during a transfer", learning + "recent.go", "if r.pinned == 0 {\n", "if true {\n",
		scenario("TestCatchUpThatTakesLongerThanTheRetainedLogLasts")},

	{readmission, "a wiped acceptor votes at once", acceptor, "r.epoch != 0 && r.epoch == epoch", "r.epoch == 0 || r.epoch == epoch", seeds},
	{readmission, "an old ADMIT works after the next reboot", acceptor, "h.Nonce != nonce || ", "", forgot},
	{readmission, "ADMIT does not wait for the trim", coordinator + "driver.go", " && d.trim >= t.top", "", forgot},
	{readmission, "ADMIT uses a round from before the reboot", coordinator + "rounds.go",
		"return t.waiting.Has(acceptor) && t.nonces[acceptor] == a.nonce", "return true", forgot},
	{readmission, "leader rounds are not registered", coordinator + "rounds.go",
		"d.acceptors.promises()\n", "d.acceptors.promises()\n	registered = highest\n", seeds},
	{readmission, "model: leader rounds are not registered", model, "majorityHasShown(makeRound(r - 1, 0)) && ", "", spin("rivals")},
	{readmission, "model: an old ADMIT works after the next reboot", model, " && admits[a].nonce == self.nonce", "", spin("wipes")},
	{readmission, "model: the old votes are not trimmed first", model, "admits[i].trim = top", "admits[i].trim = 0", spin("rivals")},

	{joining, "a joining replica's reports count for trim", coordinator + "replicas.go", " && !r.Joining && r.Confirmed", " && r.Confirmed",
		transcript("joining")},
	{joining, "a replica counts again before it has caught up", engine + "membership.go",
		"!known || !m.caughtUp()", "!known", seeds},
	{joining, "a joining replica acknowledges writes", engine + "log.go", "!l.node.identity.Load().Joining", "true",
		scenario("TestReformingWithoutAJoiningReplicaLosesNoWrite")},

	{reforming, "the end of a log is the last replica's", coordinator + "attempt.go",
		"max(a.ends[log], a.replicas.states[id].Logs[log].Applied)", "a.replicas.states[id].Logs[log].Applied", seeds},
	{reforming, "service resumes before a majority has the end", coordinator + "attempt.go",
		"!ok || durable < end", "!ok && durable < end", seeds},
	{reforming, "a missing replica is not waited for", coordinator + "reform.go", "if missing == 0 && r.awaitedAcceptors() == 0 {",
		"if missing.Count() <= 1 && r.awaitedAcceptors() == 0 {", transcript("reforming")},
	{reforming, "a sealed replica takes votes of the old epoch", engine + "worker.go", "h.Epoch != n.epoch || n.epoch == 0", "false", seeds},
	{reforming, "a replica that was left out keeps its data", engine + "membership.go", "case id.Epoch != 0 && (newer || leftOut):",
		"case id.Epoch != 0 && (newer || leftOut) && id.Joining:", scenario("TestAReplicaSealedAloneAndThenLeftOutReturnsWiped")},
	{reforming, "an open replica takes a stale SEAL", engine + "membership.go", "case id.Open && terms.OpenEpoch != id.Epoch:", "case false:",
		scenario("TestARivalsLateSealLosesNoWriteInAPowerLoss")},
	{reforming, "replies do not wait for fsync while a replica is not open", engine + "node.go", " || !n.identity.Load().AllOpen", "",
		scenario("TestARivalsLateSealLosesNoWriteInAPowerLoss")},

	{durability, "the vote log is not synced", "internal/storage/journal/journal.go", "return j.current.Sync()", "return nil", seeds},
	{durability, "votes are sent after a failed sync", "swpipeline/switch.go", "out.Reset()", "",
		scenario("TestAFullDiskAcknowledgesNothingAndRecovers")},
	{durability, "the old vote log stays live", "internal/storage/journal/journal.go", "next.snapshotEnd\n	return j.retireSpare()", "next.snapshotEnd\n	return nil",
		check{dir: "internal/storage/journal", test: "TestDamageNeverBringsBackOlderState"}},
	{durability, "replicas do not sync before replying beside P4 acceptors", engine + "node.go", "n.alwaysSync || ", "", seeds},
	{durability, "a restarted replica takes what it reads for synced", engine + "storeset.go",
		"	if err := s.syncAll(); err != nil {\n		return err\n	}\n", "	for _, l := range s.logs {\n		l.progress.durable.Store(l.progress.applied.Load())\n	}\n", seeds},
}
