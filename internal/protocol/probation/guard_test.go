package probation

import (
	"fmt"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/swpipeline"
)

const testNonce = 90

var (
	leaderAddr  = packet.MakeAddr(0xc0000201, 1)
	replicaAddr = packet.MakeAddr(0xc0000201, 2)
)

// rig has three acceptors in epoch 1. The first is on probation in log 0, and the others are
// pipelines, which the test calls voting or on probation.
type rig struct {
	t        *testing.T
	config   *cluster.Config
	switches []*swpipeline.Switch
	guard    *Guard
	now      time.Duration
	// peersRestarted marks the peers' answers, and lose, unless nil, drops what a0 sends.
	peersRestarted bool
	lose           func(*wire.Header) bool
	// toHosts is what a0 has sent to the leader and the replica.
	toHosts []wire.Header
}

func acceptorAddr(id int) packet.Addr { return packet.MakeAddr(0xc0000202, uint16(1+id)) }

func newRig(t *testing.T) *rig {
	r := &rig{t: t, config: &cluster.Config{
		ID: 7, RingSize: 64, MaxValue: wire.SwitchValueSize, MTU: 1500, Heartbeat: time.Millisecond, FailureTimeout: 4 * time.Millisecond,
		Replicas: []cluster.Replica{{Node: cluster.Node{Name: "r", Address: replicaAddr.AddrPort()}}},
	}}
	for id := range 3 {
		node := cluster.Node{Name: fmt.Sprint("a", id), Address: acceptorAddr(id).AddrPort()}
		r.config.Switches = append(r.config.Switches, cluster.Switch{Node: node, Acceptors: 1})
	}
	leader := cluster.Switch{Node: cluster.Node{Name: "l", Address: leaderAddr.AddrPort()}, Target: cluster.Software, Leader: true}
	r.config.Switches = append(r.config.Switches, leader)
	for id := range 3 {
		s, err := swpipeline.New(r.config, fmt.Sprint("a", id), testNonce, nil)
		if err != nil {
			t.Fatal(err)
		}
		r.switches = append(r.switches, s)
		r.tell(id, wire.Header{Type: wire.Admit, Nonce: testNonce, Round: wire.MakeRound(4, 0), Inst: 10}, "")
	}
	return r
}

func (r *rig) restart() {
	r.guard = New(Config{Cluster: r.config, Node: &r.config.Switches[0], Pipeline: r.switches[0], Nonce: testNonce, FirstToken: 1000})
}

func (r *rig) build(h wire.Header, value string) []byte {
	h.Cluster, h.Epoch = r.config.ID, 1
	return h.Build(new(packet.Outbox), []byte(value))
}

// tell gives a pipeline a message, past the guard, and returns the answer if there is one.
func (r *rig) tell(id int, h wire.Header, value string) (answer wire.Header, answerValue string) {
	var out packet.Outbox
	r.switches[id].Handle(packet.Packet{Addr: leaderAddr, Data: r.build(h, value)}, &out)
	for _, p := range out.Packets {
		answer.Get(p.Data)
		answerValue = string(answer.Value(p.Data))
	}
	return answer, answerValue
}

// receive gives a0 a packet, and carries all that follows from it.
func (r *rig) receive(from packet.Addr, message []byte) {
	var out packet.Outbox
	if in := (packet.Packet{Addr: from, Data: message}); !r.guard.Take(in, &out) {
		r.switches[0].Handle(in, &out)
	}
	r.carry(&out)
}

func (r *rig) carry(out *packet.Outbox) {
	for _, p := range out.Packets {
		var h wire.Header
		switch h.Get(p.Data); {
		case r.lose != nil && r.lose(&h):
		case p.Addr == leaderAddr || p.Addr == replicaAddr:
			r.toHosts = append(r.toHosts, h)
		case p.Addr == acceptorAddr(0):
			r.receive(p.Addr, p.Data)
		default:
			var answers packet.Outbox
			r.switches[p.Addr-acceptorAddr(0)].Handle(packet.Packet{Addr: acceptorAddr(0), Data: p.Data}, &answers)
			for _, answer := range answers.Packets {
				if h.Get(answer.Data); h.Type == wire.LogState && r.peersRestarted {
					h.Flags = wire.FlagProbation
					h.Put(answer.Data)
				}
				r.receive(p.Addr, answer.Data)
			}
		}
	}
}

func (r *rig) run(beats int) {
	for range beats {
		var out packet.Outbox
		r.guard.Tick(r.now, &out)
		r.now += r.config.Heartbeat
		r.carry(&out)
	}
}

func (r *rig) requireVerdict(v verdict) {
	r.t.Helper()
	if counters := r.guard.Counters(); !r.guard.Settled() || counters[verdictNames[v]] != 1 {
		r.t.Fatalf("want %s, got %v", verdictNames[v], counters)
	}
}

func accept(inst uint32) wire.Header {
	return wire.Header{Type: wire.Accept, Round: wire.MakeRound(4, 0), Inst: inst}
}

func TestOnProbationOnlyOtherTrialsAreAnswered(t *testing.T) {
	r := newRig(t)
	r.restart()
	r.receive(leaderAddr, r.build(accept(10), "x"))
	r.receive(replicaAddr, r.build(wire.Header{Type: wire.PrepareSlot, Inst: 10}, ""))
	r.receive(replicaAddr, r.build(wire.Header{Type: wire.Prepare}, ""))
	r.receive(leaderAddr, r.build(wire.Header{Type: wire.Prepare, Flags: wire.FlagProbation}, ""))
	if len(r.toHosts) != 1 || r.toHosts[0].Flags != wire.FlagProbation || r.toHosts[0].Epoch != 1 {
		t.Fatalf("sent %+v", r.toHosts)
	}
}

func TestAReadmissionRaisesThePromiseAndTheTrimPointAndErasesNothing(t *testing.T) {
	r := newRig(t)
	r.tell(0, accept(20), "x")
	r.restart()
	// The others' trim point moves, as it does while the cluster serves.
	for trim := range uint32(5) {
		r.tell(1, wire.Header{Type: wire.Trim, Inst: 11 + trim}, "")
		r.run((strandedAfter - 1) * 4)
	}
	r.receive(leaderAddr, r.build(wire.Header{Type: wire.Prepare, Token: 3}, ""))
	if len(r.toHosts) != 1 || r.toHosts[0].Epoch != 0 || r.toHosts[0].Token != 3 || r.toHosts[0].Nonce != testNonce {
		t.Fatalf("the coordinator got %+v", r.toHosts)
	}
	admit := wire.Header{Type: wire.Admit, Nonce: testNonce - 1, Round: wire.MakeRound(6, 0), Inst: 15}
	if r.receive(leaderAddr, r.build(admit, "")); r.guard.Settled() {
		t.Fatal("an Admit for an earlier boot ended the probation")
	}
	admit.Nonce++
	r.receive(leaderAddr, r.build(admit, ""))
	r.requireVerdict(readmitted)
	state, _ := r.tell(0, wire.Header{Type: wire.Prepare}, "")
	if _, value := r.tell(0, wire.Header{Type: wire.PrepareSlot, Inst: 20}, ""); state.Promise != admit.Round || state.TrimPoint() != 15 || value != "x" {
		t.Fatalf("the state is %+v, and the old vote %q", state, value)
	}
}

func TestARecoveryTakesOverVotesAndTheTrimPoint(t *testing.T) {
	r := newRig(t)
	r.peersRestarted = true
	r.tell(1, accept(17), "x")
	r.tell(2, wire.Header{Type: wire.Trim, Inst: 12}, "")
	r.restart()
	r.run(3)
	r.requireVerdict(recovered)
	trimmed, _ := r.tell(0, wire.Header{Type: wire.PrepareSlot, Inst: 11}, "")
	if vote, value := r.tell(0, wire.Header{Type: wire.PrepareSlot, Inst: 17}, ""); value != "x" || vote.VRound.Leader() != 5 || trimmed.Flags != wire.FlagTrimmed {
		t.Fatalf("17 has %+v %q, and 11 has %+v", vote, value, trimmed)
	}
}

func TestARecoveryThatIsOutbidStartsAgain(t *testing.T) {
	r := newRig(t)
	r.peersRestarted = true
	r.tell(1, accept(17), "x")
	r.restart()
	r.lose = func(h *wire.Header) bool { return h.Type == wire.PrepareSlot }
	r.run(3)
	r.receive(leaderAddr, r.build(wire.Header{Type: wire.Prepare, Flags: wire.FlagProbation, Round: wire.MakeRound(6, 0)}, ""))
	r.lose = nil
	r.run(10)
	r.requireVerdict(recovered)
	if _, value := r.tell(0, wire.Header{Type: wire.PrepareSlot, Inst: 17}, ""); value != "x" {
		t.Fatalf("it votes again without the vote that it read: %q", value)
	}
}

func TestARecoveryThatNeverGetsPastOneVoteEnds(t *testing.T) {
	r := newRig(t)
	r.peersRestarted = true
	r.tell(1, accept(17), "x")
	r.restart()
	r.lose = func(h *wire.Header) bool { return h.Type == wire.PrepareSlot && h.Inst == 17 }
	if r.run(stuckAfter * 4); r.guard.Settled() {
		t.Fatal("the log was believed early, though all acceptors answer")
	}
	r.run(10)
	r.requireVerdict(believed)
}
