package learning

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func newLearner(t *testing.T) *Learner {
	node := func(name string, port uint16) cluster.Node {
		return cluster.Node{Name: name, Address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)}
	}
	config := &cluster.Config{
		ID: 7, Partitions: 1, RingSize: 16, MaxSessions: 8,
		Switches: []cluster.Switch{{Node: node("switch", 1), Leader: true, Acceptors: 3}},
		Replicas: []cluster.Replica{{Node: node("replica", 2)}},
	}
	if err := config.Complete(); err != nil {
		t.Fatal(err)
	}
	l := New(Config{Cluster: config, Members: members.New(config), Logger: zap.NewNop(), ChunkBytes: 8})
	l.Reset(1, 0)
	return l
}

func vote(l *Learner, position uint64, acceptor uint8, round wire.Round, value string) {
	h := wire.Header{Type: wire.Vote, Sender: acceptor, VRound: round}
	h.SetPosition(position)
	l.Handle(0, &h, []byte(value), nil)
}

func sent(out *packet.Outbox) (headers []wire.Header, values []string) {
	for _, p := range out.Packets {
		var h wire.Header
		h.Get(p.Data)
		headers, values = append(headers, h), append(values, string(h.Value(p.Data)))
	}
	out.Reset()
	return headers, values
}

func TestAQuorumIsDistinctAcceptorsInOneRound(t *testing.T) {
	l := newLearner(t)
	vote(l, 0, 0, 1, "old")
	vote(l, 0, 0, 1, "old")
	vote(l, 0, 1, 2, "new")
	vote(l, 0, 2, 1, "old")
	if l.Decided() != 0 {
		t.Fatalf("decided %q without a quorum", l.Value(0))
	}
	vote(l, 0, 0, 2, "new")
	if l.Decided() != 1 || string(l.Value(0)) != "new" {
		t.Errorf("decided up to %d, with %q", l.Decided(), l.Value(0))
	}
}

func TestARepairProposesTheVoteThatItFinds(t *testing.T) {
	l, out := newLearner(t), &packet.Outbox{}
	answer := func(question wire.Header, acceptor uint8, flags wire.Flags, value string) {
		h := wire.Header{Type: wire.SlotState, Sender: acceptor, Token: question.Token, Flags: flags}
		l.Handle(time.Second, &h, []byte(value), out)
	}
	l.HearOf(1)
	l.CloseGaps(0, out)
	l.CloseGaps(time.Second, out)
	asked, _ := sent(out)
	answer(asked[0], 1, 0, "")
	answer(asked[0], 2, 0, "")
	l.CloseGaps(time.Second, out)
	prepared, _ := sent(out)
	answer(prepared[0], 0, wire.FlagVoted, "x")
	answer(prepared[0], 1, 0, "")
	accepts, values := sent(out)
	if len(accepts) != 1 || accepts[0].Type != wire.Accept || accepts[0].Round != wire.MakeRound(0, 1) || values[0] != "x" {
		t.Errorf("sent %+v with %q", accepts, values)
	}
}

func TestTheRecentLogSaysWhatItNoLongerKeeps(t *testing.T) {
	l, out := newLearner(t), &packet.Outbox{}
	for position, value := range []string{"zero", "one.", "two."} {
		l.Recent.Append(uint64(position), []byte(value))
	}
	request := wire.Header{Type: wire.LogRequest}
	request.SetValuesWanted(10)
	l.Recent.Serve(&request, 3, out)
	if answers, _ := sent(out); len(answers) != 1 || answers[0].Flags != wire.FlagTrimmed {
		t.Errorf("position 0 got %+v", answers)
	}
	request.SetPosition(1)
	l.Recent.Serve(&request, 3, out)
	if _, values := sent(out); !slices.Equal(values, []string{"one.", "two."}) {
		t.Errorf("position 1 got %q", values)
	}
}
