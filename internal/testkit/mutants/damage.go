package main

// The rules that keep a replica from believing its disks, or itself.
const (
	distrust  = "a replica's disk is not believed"
	comparing = "replicas compare what they applied"
	levels    = "a level is used once all know it"

	crosscheck = "internal/protocol/crosscheck/"
)

func onOpening(name string) check { return scenario("TestDamageIsFoundOnOpeningAndRepaired/" + name) }

var (
	minority   = scenario("TestTheMinorityStopsAnsweringWithinASecond")
	noMajority = scenario("TestWithNoMajorityThePartitionStopsAndSaysWhy")
)

var damageMutants = []mutant{
	{distrust, "a store may have lost what was fsynced", engine + "inspect.go", "applied < synced.durable", "false", onOpening("shortened")},
	{distrust, "a store may be another's", engine + "inspect.go", "!bytes.Equal(found, owner)", "!bytes.Equal(found, found)", onOpening("foreign")},
	{distrust, "a partition may be older than the extra log", engine + "extralog.go",
		"putBase(&x.log.pending, i, x.partitions[i].version())", "", onOpening("partition_older")},
	{distrust, "the extra log may be older than a partition", engine + "log.go", "putPassed(&l.pending, l.passed)", "",
		onOpening("extra_older_than_a_read")},
	{distrust, "the identity record has no checksum", engine + "identity.go",
		"end >= 0 && !bytes.Equal(record, withChecksum(record[:end])), ", "", onOpening("identity_flipped")},
	{distrust, "the identity record may be older", engine + "start.go", "s.synced.outdates(id)", "false", onOpening("identity_older")},
	{distrust, "damaged stores go before the replica counts again", engine + "storeset.go", "s.identity().KeepBelow", "0", onOpening("foreign")},
	{distrust, "damage that a read finds is only retried", engine + "logstore.go", "l.node.fail(l.blame(err))", "l.node.fail(err)",
		scenario("TestDamageThatOpeningMissesIsFoundByAReadOrByJoin/read")},
	{distrust, "--join reads nothing", engine + "start.go", "err = s.examine()", "",
		scenario("TestDamageThatOpeningMissesIsFoundByAReadOrByJoin/join")},
	{distrust, "stores rely on each other before the identity names them", engine + "storeset.go", "err = s.recoverAll()",
		"err = errors.Join(s.recoverAll(), s.linkAll())", scenario("TestACrashWhileInstallingSomeOfTheStoresIsNoDamage")},
	{distrust, "a repair takes a peer that is behind", engine + "install.go", "if l.version().After(peer.Logs[i].Version) {",
		"if false && l.version().After(peer.Logs[i].Version) {", scenario("TestARepairWaitsForAPeerThatIsNotBehind")},
	{distrust, "a repaired replica counts at once", engine + "install.go", "= true, *damage, ", "= false, *damage, ",
		scenario("TestARepairedReplicaCountsOnlyOnceItHasCaughtUp")},
	{distrust, "a host that was put back is not told", engine + "audit.go", "claim.SeenDurable = a.seenDurable[l.index][peer]", "",
		scenario("TestAPeerTellsAHostThatItWasPutBack")},
	{distrust, "a host may forget a seal", engine + "membership.go", "&& forgotSeal:", "&& forgotSeal && false:",
		scenario("TestAHostPutBackToAnEarlierEpochRebuilds")},
	{distrust, "different backups form a cluster", engine + "restore.go", "o.heard&^o.others", "o.heard",
		scenario("TestReplicasRestoredFromDifferentBackupsDoNotForm")},

	{joining, "a join waits for a marker that needs it to count", engine + "membership.go", " && !m.stores.extra.blocked(l)", "",
		scenario("TestTwoReplicasJoinWhileACommandWaitsForAMarkerThatDoesNotFit")},
	{reforming, "a new epoch throws a transfer away", engine + "install.go", "case ending &&", "case ending && false &&",
		scenario("TestACheckpointOutlastsAnEpochThatLeftNoReplicaOut")},

	{comparing, "the hash leaves out writes", engine + "execute.go", "writes = x.tx.sumWrites()", "", minority},
	{comparing, "the hash leaves out replies", engine + "execute.go", "MixCommand(result[start:], writes)", "MixCommand(result[start:start], writes)",
		scenario("TestADifferenceInAReplyAloneIsFound")},
	{comparing, "one peer outvotes a replica", crosscheck + "running.go", " && claim.VouchedEnd >= r.differsEnd[peer]", "", noMajority},
	{comparing, "a restart forgets that it was outvoted", engine + "start.go", "if err = s.load(*id); err == nil",
		"id.Outvoted = \"\"\n	if err = s.load(*id); err == nil", minority},
	{comparing, "a disputed log answers", engine + "log.go", " && !l.verdict.silenced.Load()", "", noMajority},
	{comparing, "a restart ends a dispute", engine + "audit.go", "dissenters = id.Dissent[i]", "", noMajority},
	{comparing, "disputed data is copied", engine + "install.go", "return errors.New(*reason)", "_ = errors.New(*reason)", noMajority},
	{comparing, "a scrub's result is not compared", crosscheck + "atrest.go", "outvoted = append(outvoted, log)", "",
		scenario("TestAScrubFindsAKeyThatChangedAtRest")},
	{comparing, "a copy is a second opinion", crosscheck + "atrest.go", " && members.Set(a.latest[replica].Donors)&replicas == 0", "",
		scenario("TestACopyIsNoSecondOpinion")},
	{comparing, "standing aside ends a dispute", engine + "audit.go", "a.forget(peer); report.Disputes", "a.forget(peer); false",
		scenario("TestADisputeOutlastsOtherDamageToTheReplicaThatIsRight")},
	{distrust, "a repair overwrites stores that the identity does not name", engine + "storeset.go", "max(s.lastGeneration, last) + 1",
		"s.lastGeneration + 1 + last - last", scenario("TestARepairKeepsStoresThatItsIdentityDoesNotName")},
	{distrust, "a replica that keeps stores is said to hold nothing", coordinator + "replicas.go", " || r.KeepsStores", "",
		scenario("TestNoAdviceGivesUpAReplicaThatKeepsStores")},
	{comparing, "a backup does not wait for the comparison", engine + "cut.go", "l.verdict.vouchedEnd.Load() <= cut.Position(i)", "i < 0",
		scenario("TestACutIsBelievedOnlyOnceItsHashesAreCompared")},

	{levels, "a level is recorded before all know it", engine + "level.go", " || u.recording == 0 && !u.everyPeerIn(u.knowing)", "",
		scenario("TestTheLevelWaitsUntilEveryReplicaKnowsAndHasRecordedIt")},
	{levels, "a log changes level before all have recorded it", engine + "level.go", "!u.everyPeerIn(u.recording)", "!u.everyPeerIn(u.knowing)",
		scenario("TestTheLevelWaitsUntilEveryReplicaKnowsAndHasRecordedIt")},
}
