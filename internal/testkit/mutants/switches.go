package main

// The rules that keep an acceptor's votes when they count, and distrust them when they may not.
const (
	salvaging   = "re-forming keeps the surviving votes"
	onProbation = "a vote log is not believed"

	probation = "internal/protocol/probation/"
)

func trial(test string) check      { return check{dir: probation, test: test} }
func switchNode(test string) check { return check{dir: "internal/switchnode", test: test} }

var switchMutants = []mutant{
	{salvaging, "surviving votes are discarded", coordinator + "reform.go", "!a.first && !r.salvageAll(out)", "false",
		scenario("TestReformingKeepsTheVotesThatSurvive")},
	{salvaging, "a silent survivor is not waited for", coordinator + "reform.go", "r.silentUntil = math.MaxUint64", "_ = math.MaxInt8",
		scenario("TestReformingWaitsForASilentSurvivor")},
	{salvaging, "the survivor is emptied first", coordinator + "salvage.go", "erases(id) < erases(best)", "erases(id) > erases(best)",
		scenario("TestASalvageThatIsInterruptedAnywhereLosesNothing")},
	{salvaging, "an acceptor's top passes for what it holds", coordinator + "salvage.go", "if s.soleHolders.Has(id) {", "if false {",
		scenario("TestASalvageDoesNotTrustAnAcceptorThatWasSuppliedInPart")},
	{salvaging, "the wait for a survivor runs out while a replica is missing", coordinator + "reform.go", "missing != 0 || r.silentUntil == 0",
		"r.silentUntil == 0", check{dir: coordinator, test: "TestNoAdviceAppearsWhileAnAcceptorStaysSilent"}},
	{salvaging, "a salvage does not wait for its votes", coordinator + "salvage.go", "s.writer != nil && s.writer.Done()", "s.writer != nil",
		scenario("TestASalvageThatLosesPacketsLosesNothing")},
	{salvaging, "an older epoch's vote displaces a newer one", "internal/protocol/voteread/reader.go", "cmp.Compare(h.Epoch, vote.Epoch), ", "",
		check{dir: "internal/protocol/voteread", test: "TestReaderKeepsTheLatestVoteOfEachPositionOverALossyNetwork"}},

	{onProbation, "a restarted acceptor believes its log at once", probation + "guard.go", "s.pipeline.Suspend(log); epoch != 0",
		"s.pipeline.Suspend(log); false", scenario("TestAnOldVoteLogLosesNoWriteBesideAcceptorsThatVote")},
	{onProbation, "a suspended acceptor votes", acceptor, "case log.suspended:", "case false:", trial("TestOnProbationOnlyOtherTrialsAreAnswered")},
	{onProbation, "a recovery settles for a majority", probation + "site.go", "s.members.AcceptorQuorum()+1,", "s.members.AcceptorQuorum(),",
		scenario("TestAnOldVoteLogWaitsForTheOnlyWitness")},
	{onProbation, "a recovery casts no votes", probation + "trial.go", "t.recovery.vote(out)", "",
		scenario("TestAnOldVoteLogLosesNoWriteWhenEverythingRestarts")},
	{onProbation, "a recovery ends though it was outbid", probation + "trial.go", "t.recovery.outbid = true", "",
		trial("TestARecoveryThatIsOutbidStartsAgain")},
	{onProbation, "recoveries outbid each other until the logs are believed", probation + "trial.go", "max(t.movedAt, t.yieldedAt)", "t.movedAt",
		scenario("TestALongRecoveryIsNotInterrupted")},
	{onProbation, "an acceptor waits for ever for a readmission", probation + "trial.go", " && !t.stranded", "",
		scenario("TestARestartedAcceptorThatTheCoordinatorCannotReadmitRecovers")},
	{onProbation, "a recovery keeps what a peer has trimmed", probation + "recovery.go", "r.site.tell(h, nil, out)", "",
		trial("TestARecoveryTakesOverVotesAndTheTrimPoint")},
	{onProbation, "a readmission leaves the old promise", probation + "trial.go", "{wire.Prepare, wire.Trim}", "{wire.Trim}",
		trial("TestAReadmissionRaisesThePromiseAndTheTrimPointAndErasesNothing")},
	{onProbation, "a restarted acceptor passes for lost without a majority", probation + "trial.go", " || !t.peers.majorityVotes(p.question)", "",
		scenario("TestARestartedAcceptorNeverCausesAReforming")},
	{onProbation, "model: a recovery settles for a majority", model, "self.granted == 7 &&", "majority(self.granted) &&", spin("restart")},
	{onProbation, "model: a recovery casts no vote", model, ":: self.best != 0 && inWindow(0)", ":: false && inWindow(0)", spin("restart")},

	{durability, "a leader's votes do not wait for the writer", "internal/switchnode/writer.go", "kind == wire.Vote || ", "",
		switchNode("TestALeaderOrdersWhileItsVotesWaitForTheDisk")},
	{durability, "dropped records are not made up for", "internal/switchnode/writer.go", "w.backlog = w.unwritten(),", "w.backlog = w.lost,",
		switchNode("TestWhatWaitsForAFrozenDiskIsBounded")},
}
