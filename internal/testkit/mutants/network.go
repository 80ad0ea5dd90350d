package main

var networkMutants = []mutant{
	{
		"network", "a vote above a lowered max_value loses its value", "swpipeline/longvotes.go",
		"len(votes.areas[index]) != int(s.length)", "true", pipeline("TestAVoteOutlivesALowerMaxValue"),
	},
	{
		"network", "a stranger's ECHO is answered", "internal/protocol/echo/echo.go", "!r.members.Serves(in.Addr)", "false",
		check{dir: "internal/protocol/echo", test: "TestOnlyAValidEchoFromAServedAddressIsAnswered"},
	},
}
