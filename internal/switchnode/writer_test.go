package switchnode

import (
	"errors"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// newLeaderFixture has the primary admitted and armed. Its commits run only when the test says so.
func newLeaderFixture(t *testing.T) *fixture {
	f := newFixture(t, "primary")
	f.coordinator, f.relay = nil, nil
	f.exchange(0, wire.Header{Type: wire.ProbeLeader})
	var state wire.Header
	state.Get(f.looped.Packets[0].Data)
	f.exchange(0,
		wire.Header{Type: wire.Admit, Epoch: 1, Nonce: state.Nonce},
		wire.Header{Type: wire.Arm, Flags: wire.FlagArmed, Epoch: 1, Nonce: state.Nonce})
	f.write(0)
	return f
}

// write lets the commit that has begun run, and returns what then leaves.
func (f *fixture) write(now time.Duration) []wire.Header {
	f.writer.start()()
	f.writer.jobs = make(chan struct{}, 1)
	return f.exchange(now)
}

func requireSent(t *testing.T, when string, sent []wire.Header, want ...wire.Type) {
	t.Helper()
	if !slices.EqualFunc(sent, want, func(h wire.Header, kind wire.Type) bool { return h.Type == kind }) {
		t.Fatalf("%s: sent %+v, want %v", when, sent, want)
	}
}

var request = wire.Header{Type: wire.Request}

func TestALeaderOrdersWhileItsVotesWaitForTheDisk(t *testing.T) {
	f := newLeaderFixture(t)
	for range 3 {
		requireSent(t, "during a commit", f.exchange(0, request), wire.Accept)
	}
	requireSent(t, "after the first commit", f.write(0), wire.Vote)
	requireSent(t, "after the second", f.write(0), wire.Vote, wire.Vote)
}

// The second answer changes nothing, but repeats a vote that is not yet durable.
func TestAnAnswerWaitsForTheCommitBeforeIt(t *testing.T) {
	f := newLeaderFixture(t)
	f.exchange(0, accepts(0, 1)...)
	requireSent(t, "during the commit", f.exchange(0, accepts(0, 1)...))
	requireSent(t, "after it", f.write(0), wire.Vote, wire.Vote)
}

func TestALeaderOutlivesItsFullDiskAndThenStoresAllThatItHolds(t *testing.T) {
	f := newLeaderFixture(t)
	f.journal.err = syscall.ENOSPC
	f.exchange(0, request)
	requireSent(t, "after a failed commit", f.write(0))
	requireSent(t, "during the outage", f.exchange(0, request), wire.Accept)
	if !errors.Is(f.fault(), syscall.ENOSPC) {
		t.Errorf("the fault is %v", f.fault())
	}
	f.journal.err, f.journal.snapshots = nil, 0
	requireSent(t, "before the disk has the old vote", f.exchange(f.outage.retryAt, accepts(0, 1)...))
	requireSent(t, "after the outage", f.write(f.outage.retryAt), wire.Vote)
	if f.fault() != nil || f.journal.snapshots != 1 {
		t.Errorf("the fault is %v, after %d snapshots", f.fault(), f.journal.snapshots)
	}
}

func TestWhatWaitsForAFrozenDiskIsBounded(t *testing.T) {
	f := newLeaderFixture(t)
	f.exchange(0, request)
	f.exchange(0, request)
	f.writer.backlog = maxBacklog
	if f.exchange(0, request); len(f.pipelineOut.Packets)+len(f.writer.pending) > 0 {
		t.Fatal("the backlog was kept")
	}
	requireSent(t, "after the frozen commit", f.write(0), wire.Vote)
	if f.write(0); f.journal.snapshots != 1 {
		t.Errorf("%d snapshots followed the dropped records", f.journal.snapshots)
	}
}

func TestALeadersCommitAllocatesNothing(t *testing.T) {
	f := newLeaderFixture(t)
	defer f.writer.start()()
	var answers packet.Outbox
	group := make([]byte, 100)
	allocations := testing.AllocsPerRun(100, func() {
		_ = f.writer.Commit(group, nil)
		f.writer.begin(&answers)
		_ = f.writer.finish()
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
