package probation

import (
	"cmp"
	"slices"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// verdict is the way in which a trial ends.
type verdict uint8

const (
	readmitted verdict = iota
	recovered
	believed
	// outdated is for a log whose epoch has ended. The acceptor then needs an Admit like one that forgot.
	outdated
)

var verdictNames = []string{"logs_readmitted", "logs_recovered", "logs_believed", "logs_outdated"}

// site is what the trials of one switch share.
type site struct {
	config   *cluster.Config
	members  *members.Table
	pipeline Pipeline
	log      *zap.Logger
	events   counters.Set[verdict]
	self     packet.Addr
	nonce    uint32
	// first is the switch's first acceptor, and own all of them.
	first int
	own   members.Set

	// beat is the clock, which stands still while the process does; patience is the failure timeout in beats.
	beat, patience uint64
	// Questions are numbered from 1. The one numbered n has the token firstToken+n.
	firstToken, questions uint32
	scratch               packet.Outbox
}

func newSite(config Config) *site {
	s := &site{
		config: config.Cluster, members: members.New(config.Cluster), pipeline: config.Pipeline,
		log: cmp.Or(config.Log, zap.NewNop()), events: counters.New[verdict](verdictNames),
		self: packet.AddrFrom(config.Node.Address), nonce: config.Nonce, firstToken: config.FirstToken,
		patience: max(2, uint64(config.Cluster.FailureTimeout/config.Cluster.Heartbeat)),
	}
	s.first = slices.Index(s.members.Acceptors, s.self)
	s.own = s.members.Beside(s.first)
	return s
}

// after returns the beat that is a number of failure timeouts away.
func (s *site) after(timeouts uint64) uint64 { return s.beat + timeouts*s.patience }

// question numbers a new question, and returns its header.
func (s *site) question(kind wire.Type, log uint16, epoch uint32) (h wire.Header, number uint32) {
	s.questions++
	return wire.Header{
		Type: kind, Flags: wire.FlagProbation, Sender: uint8(s.first), Cluster: s.config.ID, Epoch: epoch, Log: log,
		Token: s.firstToken + s.questions,
	}, s.questions
}

// answered returns the number of the question that a token echoes, and false unless it is a recent one.
func (s *site) answered(token uint32) (number uint32, ok bool) {
	number = token - s.firstToken
	return number, s.questions-number < min(s.questions, 1<<16)
}

// tell hands the switch's own acceptors a message, and queues their answers in out.
func (s *site) tell(h wire.Header, value []byte, out *packet.Outbox) {
	s.scratch.Reset()
	s.pipeline.Handle(packet.Packet{Addr: s.self, Data: h.Build(&s.scratch, value)}, out)
}

// witnesses is the number of acceptors among which a majority is honest even if one log lies.
func (s *site) witnesses() int { return min(s.members.AcceptorQuorum()+1, len(s.members.Acceptors)) }
