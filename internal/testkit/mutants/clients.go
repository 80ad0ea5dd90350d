package main

// The rules by which clients are served when they are hard to reach, or many.
const (
	reach      = "clients that are hard to reach"
	uploadTurn = "uploads take turns"
)

func inProposer(test string) check { return check{dir: "internal/protocol/clientcore", test: test} }
func inSessions(test string) check { return check{dir: "internal/protocol/sessions", test: test} }

const relay = "internal/protocol/relay/relay.go"

var clientMutants = []mutant{
	{reach, "no switch relays", relay, "if r.router || now >= r.expiry {", "if true {",
		scenario("TestClientsCutFromOneMachineEachAreServed")},
	{reach, "a relay serves strangers", relay, "in.Data) != wire.OK || !r.members.Serves(in.Addr) {\n		return false", "in.Data) != wire.OK {\n		return false",
		check{dir: "internal/protocol/relay", test: "TestOnlyAClientsRoutedRequestGoesToTheLatestLeader"}},
	{reach, "a client that no reply reaches blames the leader", proposer + "diagnosis.go", "return r.everReplied", "return true",
		scenario("TestAClientBehindNATOfNodesWithoutEchoSaysWhyAndDeposesNobody")},
	{reach, "a pull is answered at the session's old address", sessions + "table.go", "to.ReplyTo = from", "_ = from",
		scenario("TestClientsBehindNATAreServed")},
	{reach, "a pull is answered outside the client networks", sessions + "table.go", "!t.replier.members.Serves(to.ReplyTo)", "false",
		inSessions("TestAPullIsAnsweredAtItsSourceOnlyOnRequestAndInTheClientNetworks")},
	{reach, "a client sends with the wrong partitions", proposer + "proposer.go", "case p.mismatch != nil:", "case false:",
		inProposer("TestWrongPartitionsFailCommandsUntilTheClusterAgrees")},

	{uploadTurn, "a newcomer passes the line", sessions + "admission.go", "if ahead == w || roomfuls() >= longestPause {", "if true {",
		inSessions("TestRoomGoesToWhoeverAskedFirst")},
	{uploadTurn, "every question counts as time", sessions + "line.go", "again && w.seenAt == l.tick", "true",
		inSessions("TestACrowdEvictsNoUploadThatGoesOn")},
	{uploadTurn, "dead uploaders keep the room", sessions + "admission.go", "return a.line.outlasted(p.idle)", "return false",
		scenario("TestUploadersThatDieDoNotKeepTheRoom")},
	{uploadTurn, "the line is not in the write", sessions + "table.go", "t.admission.line.flush()", "",
		inSessions("TestRoomGoesToWhoeverAskedFirst")},
	{uploadTurn, "an uploader's session is evicted", sessions + "table.go", "victim = t.admission.victim(victim)", "",
		inSessions("TestAnEvictedWaiterKeepsItsPlaceAndRegistersAtItsTurn")},
	{uploadTurn, "uploads evict each other as at level 1", sessions + "uploading.go", "if t.level() >= wire.Level2 {", "if false {",
		scenario("TestManyLargeUploadsTakeTurns")},
	{uploadTurn, "an evicted waiter registers at once", sessions + "uploading.go", "envelope.Kind != wire.KindFragment ||", "true ||",
		inSessions("TestAnEvictedWaiterKeepsItsPlaceAndRegistersAtItsTurn")},
	{uploadTurn, "the line is used beside the first release", sessions + "uploading.go", "if t.level() >= wire.Level2 {", "if true {",
		inSessions("TestLevel1HasNoLineAndSparesNoSession")},
}
