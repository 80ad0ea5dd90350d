//go:build !race

package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

var counterKey = []byte("n")

// increment adds to a counter outside the history, and returns its new value.
func (w *world) increment(by int64) int64 {
	result, _ := kvcmd.Only(w.call(w.clients[0], kvcmd.AppendIncrement(nil, counterKey, by), counterKey))
	return result.Integer
}

// acknowledgeUnsynced has three increments acknowledged that only vote logs hold durably.
func (w *world) acknowledgeUnsynced() {
	w.increment(0)
	w.runFor(500 * ms)
	for _, r := range w.replicas {
		r.syncTime = time.Hour
	}
	for range 3 {
		w.increment(1)
	}
}

// blackOut kills every server, and has the replicas lose all that they had not fsynced.
func (w *world) blackOut() {
	w.killServers(false)
	for _, r := range w.replicas {
		r.storage.each(func(data *storeData) { data.keep(0) })
		r.syncTime = usualSyncTime
	}
}

func (w *world) bootAllBut(name string) {
	for _, h := range w.hosts {
		if h.name != name {
			h.boot()
		}
	}
}

func (w *world) requireIncrements() {
	if got := w.increment(0); got != 3 {
		w.failf("durability: %d of 3 acknowledged increments are left", got)
	}
}

// leaveOneSurvivor ends with all servers down, and three increments in the vote log of a1 alone: a2
// never started, and a0 has lost its disk.
func (w *world) leaveOneSurvivor() {
	w.host("a2").kill()
	w.acknowledgeUnsynced()
	w.blackOut()
	w.switchNamed("a0").replaceDisk()
}

func TestReformingKeepsTheVotesThatSurvive(t *testing.T) {
	counters := fromBoot(t, plain(cluster.Sync), func(w *world) {
		w.leaveOneSurvivor()
		w.bootAll()
		w.requireIncrements()
	})
	requireCounted(t, counters, "coordinator.values_salvaged")
}

func TestReformingWaitsForASilentSurvivor(t *testing.T) {
	fromBoot(t, plain(cluster.Sync), func(w *world) {
		w.leaveOneSurvivor()
		w.bootAllBut("a1")
		if w.runFor(6 * time.Second); !strings.Contains(w.waiting(), "waiting for a1") || strings.Contains(w.waiting(), "--without") {
			w.failf("durability: the coordinator says %q", w.waiting())
		}
		w.bootAll()
		w.requireIncrements()
	})
}

// The coordinator, or the acceptor that it is writing to, dies after each packet of the salvage in turn.
func TestASalvageThatIsInterruptedAnywhereLosesNothing(t *testing.T) {
	for _, victim := range []func(*flight) *host{func(f *flight) *host { return f.from }, func(f *flight) *host { return f.to }} {
		for survived, interrupted := 0, true; interrupted; survived++ {
			fromBoot(t, plain(cluster.Sync), func(w *world) {
				w.leaveOneSurvivor()
				left := survived
				interrupted = false
				w.drop(func(f *flight) bool {
					if f.header.Epoch == 2 && f.from.name[0] == 'l' && f.header.Round == 0 && f.is(wire.Admit, wire.Accept) && !interrupted {
						if left--; left < 0 {
							interrupted = true
							h := victim(f)
							w.after(0, h.kill)
							w.after(100*ms, h.boot)
						}
						return interrupted
					}
					return false
				})
				w.bootAll()
				w.requireIncrements()
			})
		}
	}
}

func TestReformingOnExhaustedRoundsKeepsTheVotes(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.acknowledgeUnsynced()
		w.blackOut()
		for _, name := range w.members.AcceptorNames {
			s := w.switchNamed(name)
			s.boot()
			for log := range w.members.Logs {
				h := wire.Header{Type: wire.Prepare, Cluster: w.config.ID, Epoch: 1, Log: uint16(log), Round: wire.MakeRound(wire.MaxLeaderRound, 0)}
				s.pipeline.Handle(packet.Packet{Addr: w.members.Leaders[0], Data: h.Build(&s.out)}, &s.out)
			}
		}
		// No repair gets in first.
		w.drop(func(f *flight) bool { return f.is(wire.SlotState) && f.to.name[0] == 'r' && f.header.Epoch == 1 })
		w.bootAll()
		w.requireIncrements()
	})
	requireCounted(t, counters, "coordinator.values_salvaged")
}

func TestAnOperatorGivesUpASilentAcceptorAndTheOthersVotesStay(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.acknowledgeUnsynced()
		w.blackOut()
		w.switchNamed("a0").replaceDisk()
		w.bootAllBut("a2")
		w.runFor(3 * time.Second)
		c := w.switchNamed("l0").coordinator
		if c.ReformWithout([]string{"a1"}, time.Time{}) == nil {
			w.failf("an acceptor that answers was given up")
		}
		if err := c.ReformWithout([]string{"a2"}, time.Time{}); err != nil {
			w.failf("%v", err)
		}
		w.requireIncrements()
	})
	requireCounted(t, counters, "coordinator.values_salvaged")
}

func TestASalvageThatLosesPacketsLosesNothing(t *testing.T) {
	fromBoot(t, plain(cluster.Sync), func(w *world) {
		w.leaveOneSurvivor()
		lost := 0
		w.drop(func(f *flight) bool {
			if f.is(wire.Accept) && f.header.Epoch == 2 && lost < 12 {
				lost++
				return true
			}
			return false
		})
		w.bootAll()
		w.requireIncrements()
	})
}

// Two attempts each leave an acceptor with the last value and without the first, so that its top is the
// survivor's. The third ends just after its first Admit.
func TestASalvageDoesNotTrustAnAcceptorThatWasSuppliedInPart(t *testing.T) {
	fromBoot(t, plain(cluster.Sync), func(w *world) {
		w.host("a2").kill()
		w.acknowledgeUnsynced()
		w.blackOut()
		w.switchNamed("a1").replaceDisk()
		var lostInst uint32
		epoch := uint32(1)
		w.drop(func(f *flight) bool {
			if !f.is(wire.Accept) || f.header.Round != 0 || f.header.Epoch < 2 || f.header.Epoch > 4 {
				return false
			}
			if f.header.Epoch > epoch {
				epoch, lostInst = f.header.Epoch, f.header.Inst
				w.after(ms, f.from.kill)
				w.after(100*ms, f.from.boot)
			}
			return f.header.Inst == lostInst || epoch == 4
		})
		w.bootAll()
		if w.requireIncrements(); epoch != 4 {
			w.failf("the last attempt that was interrupted was at epoch %d", epoch)
		}
	})
}
