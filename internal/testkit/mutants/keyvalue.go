package main

const (
	deadKeys    = "a dead key is never seen and is freed"
	optimistic  = "transactions and scripts commit only on what they read"
	safeRetry   = "a client is told truly whether to retry"
	keyspace    = "internal/kv/keyspace/"
	kvcmd       = "internal/kv/kvcmd/"
	gateway     = "internal/kv/gateway/"
	annexFilter = "internal/protocol/annex/filter.go"
)

func inMachine(test string) check { return check{dir: "internal/kv/kvcmd", test: test} }
func inAnnex(test string) check   { return check{dir: "internal/protocol/annex", test: test} }
func inGateway(test string) check { return check{dir: "internal/kv/gateway", test: test} }

var (
	endsAtDeadline = inMachine("TestAKeyEndsAtItsDeadlineAndStaysAsWritten")
	shortCut       = check{dir: "internal/protocol/engine", test: "TestTheFilterChangesNoOutcome"}
	sweepsUnseen   = inMachine("TestSweepsChangeNothingThatCanBeRead")
)

var keyValueMutants = []mutant{
	{deadKeys, "a lifetime's start is rounded down", keyspace + "space.go", "latest.Add(time.Millisecond - 1)", "latest", endsAtDeadline},
	{deadKeys, "a scan lists expired keys", keyspace + "page.go", "item.Deadline != 0 && s.passed(item.Deadline)", "false", endsAtDeadline},
	{deadKeys, "a flushed key is read until it is freed", keyspace + "entry.go", "case flushed(s.head(e.partition), &e.record):", "case false:", sweepsUnseen},
	{deadKeys, "a second flush goes on where the first was", keyspace + "sweep.go",
		"s.annex.AnnexDelete(partition, []byte{prefixFlushCursor})", "", inMachine("TestAFlushDuringAFlushStartsOver")},
	{deadKeys, "a sweep passes the chores that it adds", keyspace + "sweep.go", "s.sweeping = now", "", inMachine("TestDeadKeysAreFreedUnreadInBoundedSteps")},
	{deadKeys, "a renamed hash loses its fields", keyspace + "fields.go", "from.stored.id = 0\n", "", sweepsUnseen},
	{deadKeys, "a lone get ignores records", kvcmd + "machine.go", " || !keyspace.IsPlain(tx, key)", "", inMachine("TestALoneGetOrPutHeedsRecordsAndFlushes")},
	{deadKeys, "a record keeps naming a chore that is done", keyspace + "sweep.go", "e.choreDone = true", "e.stored.chore = place{}",
		inMachine("TestAKeyWithADistantDeadlineFromAFlushIsFreedAfterAShortOne")},
	{deadKeys, "the annex's filter misses a write", annexFilter, "f.current.add(hash)", "", inAnnex("TestTheFilterHidesNoKey")},
	{deadKeys, "the annex's filter misses a write during its scan", annexFilter, "f.next.add(hash)", "", inAnnex("TestTheFilterHidesNoKey")},
	{deadKeys, "the annex's filter misses a write that is not yet stored", engine + "annex.go", "*word&bit == 0 && ", "*word&bit&0 == 0 && ", shortCut},
	{deadKeys, "the annex's filter lets a lone get ignore a flush", keyspace + "space.go", "ok && !h.flushing() && ", "ok && ", shortCut},
	{deadKeys, "the annex's filter trusts a scan that failed", annexFilter, "if err != nil {\n		return err\n	}", "_ = err",
		inAnnex("TestAFailedScanMakesNoFilter")},
	{deadKeys, "a token ignores the time", keyspace + "space.go", "earliest.UnixMicro())", "earliest.UnixMicro()*0)", inMachine("TestTokensRiseAcrossARestore")},

	{optimistic, "a write keeps its key's version", keyspace + "entry.go", "e.version, e.watchedUntil, e.ticket, e.reservedUntil = 0, 0, 0, 0",
		"e.ticket, e.reservedUntil = 0, 0", inMachine("TestEveryWriteEndsAVersion")},
	{optimistic, "EXEC runs after a failed WATCH", gateway + "transaction.go", "case watched.failed:", "case false:",
		inGateway("TestATransactionDoesNotRunAfterItsWatchFailed")},
	{optimistic, "a script ignores its versions", gateway + "attempt.go", "a.watched.check(), a.loaded.check()", "a.watched.check()",
		inGateway("TestAScriptNeverSeesTwoInstants")},
	{optimistic, "a script's listing is not checked", gateway + "attempt.go", "kvcmd.AppendRequireResults(nil, results)", "kvcmd.AppendForget(nil)",
		inGateway("TestAScriptRunsAgainIfAListingChanges")},
	{optimistic, "a script's replay uses a later time", gateway + "attempt.go", "a.mirror.earliest.UnixMilli()", "0",
		inGateway("TestADeadlineDoesNotPassInTheMiddleOfAScript")},
	{optimistic, "a script never reserves its keys", gateway + "jobs.go", "conflict && a.ticket != 0", "false",
		inGateway("TestAScriptFinishesOnAKeyThatOthersKeepWriting")},

	{safeRetry, "each part of a pipeline waits for the timeout", gateway + "batch.go", "s.overdue || timedOut(err)", "false",
		inGateway("TestAPipelineWaitsForTheTimeoutOnlyOnce")},
	{safeRetry, "a script commits late beside a slow one", gateway + "jobs.go", "return settled, errAbandoned", "return settled, a.commit()",
		inGateway("TestOthersInTheAttemptOfASlowScriptDoNotRunLate")},
	{safeRetry, "PING needs only one replica", gateway + "health.go", "kvcmd.AppendTime(nil)", "kvcmd.AppendNoop(nil, nil)",
		inGateway("TestPingFailsWhileMostReplicasAreDown")},
	{safeRetry, "new operations run at level 1", kvcmd + "operation.go", "o.code > opAllOrNothing && !upgraded", "false",
		inMachine("TestNewOperationsNeedLevel2")},
}
