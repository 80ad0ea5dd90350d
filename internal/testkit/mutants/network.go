package main

var networkMutants = []mutant{
	{
		"network", "a vote above a lowered max_value loses its value", "swpipeline/longvotes.go",
		"len(votes.areas[index]) != int(s.length)", "true", pipeline("TestAVoteOutlivesALowerMaxValue"),
	},
	{
		"network", "a stranger's ECHO is answered", "internal/protocol/echo/echo.go", "!r.serves(in.Addr)", "false",
		check{dir: "internal/protocol/echo", test: "TestOnlyAValidEchoFromAServedAddressIsAnswered"},
	},
	{
		"network", "a full socket is kept", "internal/packetio/udp/sender.go", "s.renew() != nil", "true",
		check{dir: "internal/packetio/udp", test: "TestDeadNeighboursDoNotStarveALiveOne"},
	},
}
