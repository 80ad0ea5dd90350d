package main

const transfer = "internal/ops/admin/transfer"

var operationsMutants = []mutant{
	{
		"operations", "a backup does not wait for the peers' hashes", transfer + "/vouch.go", "case compared:", "case compared || true:",
		check{dir: transfer, test: "TestABackupWaitsForThePeersVerdict"},
	},
	{
		"operations", "a backup reads a replica that stands aside", transfer + "/vouch.go", `case own.Damage != "":`, "case false:",
		check{dir: transfer, test: "TestABackupWaitsForThePeersVerdict"},
	},
	{
		"operations", "a transfer resumes at the start of a frame", transfer + "/replay.go", "r.recent[i][offset-begins:]", "r.recent[i]",
		check{dir: transfer, test: "TestAReplayGoesBackAsFarAsAsked"},
	},
	{
		"operations", "a store's short read ends a stream cleanly", transfer + "/outgoing.go", "err == io.EOF", "errors.Is(err, io.EOF)",
		check{dir: transfer, test: "TestTheReceiverLearnsWhyTheSenderCannotGoOn"},
	},
	{
		"operations", "a busy disk counts as hung", "internal/storage/datadir/watchdog.go", "a.busy && ended == a.lastEnded", "a.busy",
		check{dir: "internal/storage/datadir", test: "TestTheWatchdogNamesTheDiskOnWhichAnOperationLasts"},
	},
	{
		"operations", "status believes the highest round", "internal/ops/admin/diagnose.go",
		"{bit(hearsMajority), ", "{uint64(round), bit(hearsMajority), ", check{dir: "internal/ops/admin", test: "TestJudge"},
	},
}
