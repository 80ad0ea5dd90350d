package main

const (
	timeRule = "time enters through the log"
	logtime  = "internal/protocol/logtime/"
)

var (
	wrongClock   = scenario("TestOneWrongClockNeitherShortensNorLengthensALease")
	slowAndDead  = scenario("TestASlowClockBesideADeadReplicaEndsNoLifetimeEarly")
	staysExpired = scenario("TestAKeyThatAnyReplyTookForExpiredStaysGoneWhenAllClocksGoBack")
	freedInSteps = scenario("TestExpiredKeysAreFreedInStepsAndThenTheLogsRest")
)

var timeMutants = []mutant{
	{timeRule, "time follows the fastest clock", logtime + "readings.go", "walls[len(walls)-r.majority()]", "walls[len(walls)-1]", wrongClock},
	{timeRule, "time does not wait for a clock that would outvote a wrong one", logtime + "readings.go", "<= agreement ||", ">= 0 ||", wrongClock},
	{timeRule, "time starts a lifetime at the slower of two clocks", logtime + "readings.go", "latest: walls[r.majority()-1]", "latest: walls[0]", slowAndDead},
	{timeRule, "time waits for ever for a dead replica", logtime + "log.go", "r.giveUpOn(oldest)", "", slowAndDead},
	{timeRule, "time counts readings from before the command", logtime + "readings.go", "r.latest[replica].applied <= position", "r.latest[replica].applied == 0",
		scenario("TestClocksThatAreWrongInTurnExpireNothing")},
	{timeRule, "time starts a lifetime without new readings", logtime + "clock.go", "c.wishes.readings = !c.fresh\n	// In UTC", "// In UTC",
		scenario("TestALifetimeStartsAfterAnIdleSpell")},
	{timeRule, "time judges a deadline without new readings", logtime + "clock.go", "c.wishes.readings = !c.fresh\n	return false", "return false",
		scenario("TestAKeyThatExpiredInAnOutageIsGoneAtTheFirstRead")},
	{timeRule, "time stays in the extra log", logtime + "clock.go", "c.batches[partition], c.wishes.shown,", "c.batches[partition], 0,", staysExpired},
	{timeRule, "time in the extra log ignores the partitions'", logtime + "clock.go",
		"max(c.wishes.shown, c.records[bits.TrailingZeros64(rest)].time.Load())", "max(c.wishes.shown, 0)", scenario("TestTimeNeverGoesBack")},
	{timeRule, "time goes back with the clocks", logtime + "record.go", "if now > oldTime || alarm < oldAlarm {\n		r.set(max(now, oldTime),",
		"if now != oldTime || alarm < oldAlarm {\n		r.set(now,", scenario("TestTimeNeverGoesBack")},
	{timeRule, "time is forgotten in a restart", logtime + "record.go", "r.set(instant(be.Uint64(value)),", "r.set(0,", staysExpired},
	{timeRule, "time keeps the writes of a parked value", logtime + "clock.go", "c.batches[partition].Truncate(c.begins[partition])", "_ = partition", wrongClock},
	{timeRule, "time forgets parked values in a restart", logtime + "log.go", "return l.parked.decode(key, value)", "return true",
		scenario("TestParkedCommandsSurviveARestartAndRunOnce")},
	{timeRule, "time orders sessions in a way that a restart forgets", sessions + "parking.go", "t.index.changed(session)", "t.index.touch(session, position)",
		scenario("TestValuesThatResumeTogetherLeaveTheOrderOfEvictionAlone")},
	{timeRule, "time wakes a machine only once", logtime + "log.go", "l.clock.fresh = false\n	l.clock.commit()", "l.clock.fresh = false", freedInSteps},
	{timeRule, "time is hidden by a log below level 2", engine + "annex.go", "t.level < wire.Level2 && t.usesAnnex()", "false",
		scenario("TestALogThatIsLateToLevel2StillRespectsDeadlines")},
	{timeRule, "time is left out of a restore", logtime + "record.go", "key[0] == KeyRecord || ", "",
		scenario("TestARestoreKeepsTimeDeadlinesAndAlarms")},
	{timeRule, "time for a lock's holder counts from the reply", "proposer/kv/lock.go", "overdue.Reset(trusted - time.Since(sent))", "overdue.Reset(trusted)",
		check{dir: "proposer/kv", test: "TestAHolderThatHearsNothingStopsBeforeTheNextStarts"}},
}
