package switchnode

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// wires is a transport whose two queues the test fills and reads.
type wires struct {
	packet.Transport
	in, out []packet.Packet
	// lent is the last burst, which the next Receive overwrites; queued waits for a Send.
	lent, queued []packet.Packet
}

func (w *wires) Receivers() []packet.Receiver { return []packet.Receiver{w} }
func (w *wires) Senders() []packet.Sender     { return []packet.Sender{w} }
func (w *wires) Wait(time.Duration)           {}
func (w *wires) Wake()                        {}

func (w *wires) Receive(burst []packet.Packet) int {
	for _, p := range w.lent {
		clear(p.Data)
	}
	count := copy(burst, w.in)
	w.lent, w.in = w.in[:count], w.in[count:]
	return count
}

func (w *wires) Queue(burst []packet.Packet) {
	for _, p := range burst {
		w.queued = append(w.queued, packet.Packet{Addr: p.Addr, Data: slices.Clone(p.Data)})
	}
}

func (w *wires) Send(burst []packet.Packet) {
	w.Queue(burst)
	w.out, w.queued = append(w.out, w.queued...), nil
}

// flakyJournal fails while it has an error, and calls onCommit first.
type flakyJournal struct {
	err                error
	commits, snapshots int
	onCommit           func()
}

func (j *flakyJournal) Replay(func([]byte) error) error { return nil }

func (j *flakyJournal) Commit([]byte, func(func([]byte) error) error) error {
	j.commits++
	j.onCommit()
	return j.err
}

func (j *flakyJournal) Fits(int) bool { return j.err == nil }

func (j *flakyJournal) Replace(snapshot snapshotFunc) error {
	j.snapshots++
	return errors.Join(snapshot(func([]byte) error { return nil }), j.Commit(nil, nil))
}

type fixture struct {
	*loop
	config  *cluster.Config
	wires   *wires
	journal *flakyJournal
	logs    *observer.ObservedLogs
}

// newFixture boots the "primary", which leads and holds two acceptors, or the lone "acceptor".
func newFixture(t *testing.T, name string) *fixture {
	node := func(name, address string) cluster.Node {
		return cluster.Node{Name: name, Address: netip.MustParseAddrPort(address)}
	}
	config := &cluster.Config{
		ID: 1, Partitions: 1, RingSize: 4096,
		Switches: []cluster.Switch{
			{Node: node("primary", "127.0.0.1:1"), Leader: true, Acceptors: 2},
			{Node: node("acceptor", "127.0.0.1:2"), Acceptors: 1, DataDir: t.TempDir()},
		},
		Replicas: []cluster.Replica{{Node: node("replica", "127.0.0.1:3")}},
	}
	testbed.Must(t, config.Complete())
	self, err := config.Switch(name)
	testbed.Must(t, err)
	core, logs := observer.New(zap.InfoLevel)
	f := &fixture{config: config, wires: &wires{}, journal: &flakyJournal{onCommit: func() {}}, logs: logs}
	f.loop, err = newLoop(Config{Cluster: config, Node: self, Transport: f.wires, Log: zap.New(core)}, f.journal, nil)
	testbed.Must(t, err)
	return f
}

// exchange runs one step on messages from the primary, and returns the headers that left.
func (f *fixture) exchange(now time.Duration, messages ...wire.Header) []wire.Header {
	for _, h := range messages {
		h.Cluster = f.config.ID
		f.wires.in = append(f.wires.in, packet.Packet{
			Addr: packet.AddrFrom(f.config.Switches[0].Address), Data: h.Build(new(packet.Outbox)),
		})
	}
	f.wires.out = nil
	f.step(now)
	sent := make([]wire.Header, len(f.wires.out))
	for i, p := range f.wires.out {
		sent[i].Get(p.Data)
	}
	return sent
}

func (f *fixture) admit() {
	state := f.exchange(0, wire.Header{Type: wire.Prepare})[0]
	f.exchange(0, wire.Header{Type: wire.Admit, Epoch: 1, Nonce: state.Nonce})
	f.journal.commits = 0
}

func accepts(first, count int) (messages []wire.Header) {
	for i := range count {
		messages = append(messages, wire.Header{Type: wire.Accept, Epoch: 1, Inst: uint32(first + i)})
	}
	return messages
}

func TestWaitingVotesShareOneCommitAndLeaveAfterIt(t *testing.T) {
	f := newFixture(t, "acceptor")
	f.admit()
	f.journal.onCommit = func() {
		if len(f.wires.out)+len(f.wires.queued) > 0 {
			t.Error("votes left before their commit")
		}
	}
	if votes := f.exchange(0, accepts(0, groupSize+5)...); len(votes) != groupSize || f.journal.commits != 1 {
		t.Errorf("%d votes in %d commits, want %d in 1", len(votes), f.journal.commits, groupSize)
	}
	if votes := f.exchange(0); len(votes) != 5 {
		t.Errorf("the next step sent %d votes, want 5", len(votes))
	}
}

func TestWithoutAVoteLogEachBurstIsQueuedBeforeTheNextReplacesIt(t *testing.T) {
	f := newFixture(t, "acceptor")
	var err error
	f.loop, err = newLoop(Config{Cluster: f.config, Node: &f.config.Switches[1], Transport: f.wires, Log: zap.NewNop()}, nil, nil)
	testbed.Must(t, err)
	f.admit()
	const count = 3*burstSize + 5
	votes := f.exchange(0, accepts(0, count)...)
	if len(votes) != count || f.queuer == nil {
		t.Fatalf("%d votes, want %d; the queuer is %v", len(votes), count, f.queuer)
	}
	for i, vote := range votes {
		if vote.Type != wire.Vote || vote.Inst != uint32(i) {
			t.Fatalf("vote %d is %+v", i, vote)
		}
	}
}

func TestAFailingDiskSilencesTheSwitchUntilItWorks(t *testing.T) {
	f := newFixture(t, "acceptor")
	f.admit()
	f.journal.err = syscall.ENOSPC
	for attempt := 1; attempt <= 3; attempt++ {
		sent := f.exchange(f.outage.retryAt, accepts(0, 2)...)
		sent = append(sent, f.exchange(f.outage.retryAt-1, accepts(2, 2)...)...)
		if len(sent) > 0 || f.journal.commits != attempt {
			t.Fatalf("attempt %d: %d packets left, after %d commits", attempt, len(sent), f.journal.commits)
		}
	}
	if _, next := f.step(0); next != f.outage.retryAt {
		t.Errorf("with no traffic the loop would sleep until %v, not until the retry at %v", next, f.outage.retryAt)
	}
	lines := f.logs.FilterLevelExact(zap.ErrorLevel).Len()
	if !errors.Is(f.outage.fault(), syscall.ENOSPC) || lines != 1 || f.outage.dropped.Load() != 6 {
		t.Errorf("the fault is %v, with %d log lines and %d drops", f.outage.fault(), lines, f.outage.dropped.Load())
	}

	f.journal.err = nil
	if votes := f.exchange(f.outage.retryAt, accepts(0, 4)...); len(votes) != 4 || f.outage.fault() != nil {
		t.Errorf("after the outage: %d votes and the fault %v", len(votes), f.outage.fault())
	}
}

func TestTheCoordinatorReachesItsOwnPipelineWithoutTheNetwork(t *testing.T) {
	f := newFixture(t, "primary")
	for now := time.Duration(0); now < time.Second; now += time.Millisecond {
		f.exchange(now)
		if slices.ContainsFunc(f.wires.out, func(p packet.Packet) bool { return p.Addr == f.self }) {
			t.Fatal("a packet for the switch itself reached the network")
		}
	}
	status := f.coordinator.Status()
	if !status.Leaders[0].Up || !status.Acceptors[0].Up || status.Acceptors[2].Up {
		t.Errorf("the coordinator sees %+v", status)
	}
}

func TestCallsRunOnTheLoopAndFailAfterIt(t *testing.T) {
	f := newFixture(t, "primary")
	go f.run(false)
	var calledAt time.Duration
	if err := f.call(t.Context(), func() { calledAt = poll.Now() }); err != nil || calledAt == 0 {
		t.Errorf("the call gave %v and ran at %v", err, calledAt)
	}
	f.halt()
	<-f.ended
	if err := f.call(t.Context(), func() { t.Error("ran after the end") }); !errors.Is(err, errStopped) {
		t.Errorf("a call after the end gave %v", err)
	}
}

func TestAVoteLogIsExclusiveAndIsNotLeftToGoStale(t *testing.T) {
	config := newFixture(t, "acceptor").config
	node := &config.Switches[1]
	votes, err := openVoteLog(config, node, zap.NewNop())
	testbed.Must(t, err)
	if _, err := openVoteLog(config, node, zap.NewNop()); err == nil {
		t.Error("the vote log opened twice")
	}
	testbed.Must(t, votes.Close())

	config.Durability = cluster.WAL
	if _, err := openVoteLog(config, node, zap.NewNop()); err == nil || !strings.Contains(err.Error(), node.DataDir) {
		t.Errorf("wal mode beside a vote log gave %v", err)
	}
	files, _ := filepath.Glob(filepath.Join(node.DataDir, "votes.*"))
	for _, file := range files {
		testbed.Must(t, os.Remove(file))
	}
	if votes, err := openVoteLog(config, node, zap.NewNop()); votes != nil || err != nil {
		t.Errorf("after the remedy: %v, %v", votes, err)
	}
}
