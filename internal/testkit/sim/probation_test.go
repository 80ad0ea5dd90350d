//go:build !race

package sim

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// forgetIncrements ends with three increments that were chosen while one acceptor was absent. Every
// server is down, the replicas have lost them, and a0's vote log is a copy from before.
func (w *world) forgetIncrements(absent string) {
	w.increment(0)
	w.runFor(100 * ms)
	a0 := w.switchNamed("a0")
	old := a0.readVotes()
	w.host(absent).kill()
	w.acknowledgeUnsynced()
	w.blackOut()
	w.mislead(a0, "both files are put back", func(f *voteFiles) { *f = old })
}

// slowToHosts keeps the answers of a switch from the coordinators and replicas for a while, so that
// their majorities form without it if they can.
func (w *world) slowToHosts(name string) {
	until := w.now + 500*ms
	w.drop(func(f *flight) bool { return w.now < until && f.from.name == name && f.to.name[0] != 'a' })
}

func (w *world) requireFirstEpoch() {
	w.await("every node to serve", w.whole)
	if epoch := w.replicas[0].engine.Status().Epoch; epoch != 1 {
		w.failf("the cluster re-formed to epoch %d, although a majority of the vote logs was sound", epoch)
	}
}

// a0 and a1 recover first, and are then a majority without the only acceptor that had the votes.
func TestAnOldVoteLogLosesNoWriteWhenEverythingRestarts(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.forgetIncrements("a1")
		w.slowToHosts("a2")
		w.bootAll()
		w.requireIncrements()
		w.requireFirstEpoch()
	})
	requireCounted(t, counters, "probation.logs_recovered", "probation.logs_readmitted")
}

func TestAnOldVoteLogWaitsForTheOnlyWitness(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		w.forgetIncrements("a2")
		w.bootAllBut("a1")
		w.after(time.Second, w.bootAll)
		w.requireIncrements()
	})
}

// The others run version 1, or never stopped: they vote at once.
func TestAnOldVoteLogLosesNoWriteBesideAcceptorsThatVote(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.forgetIncrements("a2")
		w.switchNamed("a1").released, w.switchNamed("a2").released = true, true
		w.slowToHosts("a1")
		w.bootAll()
		w.requireIncrements()
		w.requireFirstEpoch()
	})
	if counters["probation.logs_readmitted"] != 3 {
		t.Errorf("a0 was readmitted to %d logs", counters["probation.logs_readmitted"])
	}
}

// a0 is waiting for its readmission when a1 loses its disk. Had it gone on saying that it forgot, the
// coordinator would find a majority lost.
func TestARestartedAcceptorNeverCausesAReforming(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		w.serve(10)
		w.drop(func(f *flight) bool { return f.is(wire.Admit) })
		w.host("a0").kill()
		w.host("a0").boot()
		w.runFor(100 * ms)
		// The coordinator's round must not be able to admit them, and a0 must not hear of the loss.
		w.host("l0").kill()
		w.drop(func(f *flight) bool { return f.from.name == "a1" && f.to.name == "a0" })
		w.loseAcceptors("a1")
		w.runFor(300 * ms)
		w.drop(nil)
		w.bootAll()
		w.requireFirstEpoch()
	})
}

func TestAVoteLogIsBelievedWhenNobodyCanVouchForIt(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.host("a2").kill()
		w.acknowledgeUnsynced()
		w.blackOut()
		w.bootAllBut("a2")
		w.requireIncrements()
	})
	requireCounted(t, counters, "probation.logs_believed")
}

func TestARestartOfEverythingServesAgainWithinHalfASecond(t *testing.T) {
	for _, acceptors := range []int{1, 3, 5} {
		s := plain(cluster.Sync)
		s.acceptors = acceptors
		scripted(t, s, func(w *world) {
			w.acknowledgeUnsynced()
			w.blackOut()
			start := w.now
			w.bootAll()
			if w.requireFirstEpoch(); w.now-start > 500*ms {
				w.failf("%d acceptors took %v", acceptors, w.now-start)
			}
			w.requireIncrements()
		})
	}
}

func TestAnyFlippedBitOfAVoteLogLosesNoWrite(t *testing.T) {
	var putAside uint64
	for fromEnd := 1; fromEnd < 600; fromEnd += 37 {
		putAside += scripted(t, plain(cluster.Sync), func(w *world) {
			w.host("a2").kill()
			w.acknowledgeUnsynced()
			w.blackOut()
			w.mislead(w.switchNamed("a0"), "a bit flips", func(f *voteFiles) {
				for _, content := range f {
					content[max(0, len(content)-fromEnd)] ^= 4
				}
			})
			w.slowToHosts("a1")
			w.bootAll()
			w.requireIncrements()
		})["sim.vote_logs_put_aside"]
	}
	if putAside == 0 {
		t.Error("no damage was found")
	}
}

// The coordinator hears a majority, so no standby replaces it, but it needs a0 to win the round that
// would readmit a0.
func TestARestartedAcceptorThatTheCoordinatorCannotReadmitRecovers(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.drop(func(f *flight) bool { return f.from.name == "l0" && f.to.name == "a2" })
		w.serve(10)
		w.host("a0").kill()
		w.host("a0").boot()
		w.serve(400) // More than the windows take: until they are full, repairs choose the values.
		w.drop(nil)
	})
	requireCounted(t, counters, "probation.logs_recovered")
}
