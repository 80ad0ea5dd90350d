package main

// The checks by which a store or a directory tells damage from a crash.
const (
	storeFiles = "a store checks its files"
	rockskv    = "replica/rockskv/"
	inspect    = rockskv + "internal/inspect/"
	datadir    = "internal/storage/datadir/"
)

func rocksTest(test string) check { return check{dir: "replica/rockskv", test: test} }

var (
	everyDamage = rocksTest("TestEveryKindOfDamageIsFoundAndNamed")
	openScrub   = rocksTest("TestAScrubFindsDamageToAStoreThatIsOpen")
)

var storeMutants = []mutant{
	{storeFiles, "a newer log is replayed over a hole", inspect + "logs.go", "c.next != 0 && sequence > c.next", "false",
		rocksTest("TestANewerLogDoesNotFollowTheLostEndOfAnOlderOne")},
	{storeFiles, "a log may end before what was fsynced", inspect + "logs.go", "if !short {", "if true {", everyDamage},
	{storeFiles, "another store's log is replayed", inspect + "logs.go", "(c.ours && !bytes.HasPrefix(batch[batchHeadSize:], c.token))",
		"(false && bytes.HasPrefix(batch, c.token))", everyDamage},
	{storeFiles, "a log may be missing", inspect + "logs.go", "!slices.Contains(logs, number) {", "false {", everyDamage},
	{storeFiles, "without a record any bad log is torn", inspect + "logs.go", "in.garbled && !c.ours", "false",
		rocksTest("TestWithoutARecordAFlipIsStillNoTornTail")},
	{storeFiles, "an older manifest passes", inspect + "inspect.go", "hash.Sum64() != i.synced.ManifestHash", "false", everyDamage},
	{storeFiles, "a table's end is left to RocksDB", inspect + "inspect.go", `err == nil && part != ""`, "false",
		rocksTest("TestEveryBitAtTheEndOfATable")},
	{storeFiles, "the record says more than was fsynced", rockskv + "files.go",
		"r.Progress = progress", "progress.LogLength++\n	r.Progress = progress", rocksTest("TestPowerLossLeavesAPrefix")},
	{storeFiles, "a scrub trusts the cache", rockskv + "snapshot.go", "return s.view.Verify(covered)", "return nil", openScrub},
	{storeFiles, "a scrub trusts the write buffers", rockskv + "snapshot.go", "sync.OnceValue(s.inspect)",
		"sync.OnceValue(s.db.Err)", openScrub},
	{storeFiles, "a table may change while it is open", rockskv + "internal/native/table_file.h",
		"if (now != fingerprint_) return Changed();", "", rocksTest("TestATableThatIsOverwrittenWhileOpenIsNotRead")},
	{storeFiles, "failing to open fills the disk", rockskv + "opener.go", "!create && !errors.Is(err, state.ErrDamaged)", "false",
		rocksTest("TestDiskFillsAtAnyMoment")},
	{storeFiles, "a scrub of a file store trusts memory", "replica/filestore/verify.go", "s.fail(s.verify())", "nil",
		check{dir: "replica/filestore", test: "TestAScrubFindsDamageToAStoreThatIsOpen"}},
	{storeFiles, "a stamp's checksum is not compared", datadir + "stamp.go", "end >= 0 && !bytes.Equal(text, withChecksum(text[:end]))",
		"end < -1", check{dir: datadir, test: "TestNoFlippedBitPassesForAnotherStamp"}},
	{storeFiles, "any damaged stamp is the owner's", datadir + "directory.go", "d.copies[0].names(d.owner) || d.copies[1].names(d.owner)",
		"d.copies[0].text != nil", check{dir: datadir, test: "TestWrongDirectoriesAreRefusedUntouched"}},
}
