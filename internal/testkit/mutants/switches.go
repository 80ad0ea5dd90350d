package main

// The rules that keep an acceptor's votes when they count, and distrust them when they may not.
const salvaging = "re-forming keeps the surviving votes"

var switchMutants = []mutant{
	{salvaging, "surviving votes are discarded", coordinator + "reform.go", "!a.first && !r.salvageAll(out)", "false",
		scenario("TestReformingKeepsTheVotesThatSurvive")},
	{salvaging, "a silent survivor is not waited for", coordinator + "reform.go", "r.silentUntil = math.MaxUint64", "_ = math.MaxInt8",
		scenario("TestReformingWaitsForASilentSurvivor")},
	{salvaging, "the survivor is emptied first", coordinator + "salvage.go", "states[id].top < states[best].top", "states[id].top > states[best].top",
		scenario("TestASalvageThatIsInterruptedAnywhereLosesNothing")},
	{salvaging, "a salvage does not wait for its votes", coordinator + "salvage.go", "s.writer != nil && s.writer.Done()", "s.writer != nil",
		scenario("TestASalvageThatLosesPacketsLosesNothing")},
	{salvaging, "an older epoch's vote displaces a newer one", "internal/protocol/voteread/reader.go", "cmp.Compare(h.Epoch, vote.Epoch), ", "",
		check{dir: "internal/protocol/voteread", test: "TestReaderKeepsTheLatestVoteOfEachPositionOverALossyNetwork"}},
}
