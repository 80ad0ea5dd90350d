package learning

import (
	"math"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// never is the time returned when only a packet can bring work.
const never = time.Duration(math.MaxInt64)

// Config sets up the learner and the recent log of one log.
type Config struct {
	Cluster *cluster.Config
	Members *members.Table
	Log     int
	Replica uint8
	// Nonce must be random for each boot.
	Nonce  uint32
	Logger *zap.Logger
	// WantCheckpoint is called, repeatedly, while only that peer's checkpoint can close a gap.
	WantCheckpoint func(peer int)

	// RecentBytes is the memory for applied values, in chunks of ChunkBytes.
	RecentBytes, ChunkBytes int
	// Spill returns an empty file, of which SpillBytes may be used.
	Spill      func() (SpillFile, error)
	SpillBytes int64
}

// link is what the parts share in order to talk to the other members.
type link struct {
	Config
	epoch  uint32
	events counters.Set[event]
}

func (l *link) header(kind wire.Type) wire.Header {
	return wire.Header{Type: kind, Sender: l.Replica, Cluster: l.Cluster.ID, Epoch: l.epoch, Log: uint16(l.Log)}
}

// Learner finds out what was chosen in one log. One goroutine at a time uses it, except where a
// method says otherwise.
type Learner struct {
	Peers  PeerProgress
	Recent Recent

	link   link
	window window
	// Packets seldom overtake each other, so a position below a decided one is soon taken for lost.
	// Other positions may be waiting for an acceptor's fsync.
	overtaken, silent delayed
	catchUp           catchUp
	repairs           repairs
	frontier          atomic.Uint64
}

// New makes a learner, which Reset must give its first position.
func New(config Config) *Learner {
	l := &Learner{link: link{Config: config, events: counters.New[event](eventNames)}}
	l.window = window{
		slots: make([]slot, config.Cluster.RingSize), quorum: config.Members.AcceptorQuorum(),
		buffers: valueBuffers{maxValue: config.Cluster.MaxValue},
	}
	l.catchUp = catchUp{link: &l.link, window: &l.window, peers: &l.Peers}
	l.repairs.link, l.repairs.window, l.repairs.token = &l.link, &l.window, config.Nonce
	l.Recent = Recent{link: &l.link, peers: &l.Peers, inMemory: max(2, config.RecentBytes/config.ChunkBytes)}
	return l
}

// Reset forgets what was learned and not applied: a new epoch may give those positions to other values.
func (l *Learner) Reset(epoch uint32, next uint64) {
	l.link.epoch = epoch
	l.window.reset(next)
	l.overtaken, l.silent = delayed{}, delayed{}
	l.catchUp.reset()
	l.repairs.reset()
	l.frontier.Store(0)
	for peer := range cluster.MaxReplicas {
		l.Peers.Set(peer, 0)
	}
}

// Next returns the first position that is not applied.
func (l *Learner) Next() uint64 { return l.window.next }

// Decided returns the first position from Next on that is not decided.
func (l *Learner) Decided() uint64 { return l.window.decided }

// Horizon returns a position past the highest that is known to be in use.
func (l *Learner) Horizon() uint64 { return l.window.horizon }

// Value returns the value of a position in [Next, Decided). It is valid until Pop passes it.
func (l *Learner) Value(position uint64) []byte { return l.window.slot(position).value }

// Pop moves Next past a value that has been applied.
func (l *Learner) Pop() { l.window.pop() }

// HearOf notes that the positions below frontier are in use. One goroutine may call it beside the others.
func (l *Learner) HearOf(frontier uint64) {
	if frontier > l.frontier.Load() {
		l.frontier.Store(frontier)
	}
}

// Frontier returns the most that HearOf was told. Any goroutine may call it.
func (l *Learner) Frontier() uint64 { return l.frontier.Load() }

// Handle takes a Vote, a SlotState or a Decided of the current epoch, whose sender has been checked.
func (l *Learner) Handle(now time.Duration, h *wire.Header, value []byte, out *packet.Outbox) wire.Fault {
	switch h.Type {
	case wire.Vote:
		return l.onVote(h, value)
	case wire.SlotState:
		l.repairs.onSlotState(now, h, value, out)
		return wire.OK
	}
	return l.catchUp.onDecided(now, h, value)
}

func (l *Learner) onVote(h *wire.Header, value []byte) wire.Fault {
	voters, ok := l.link.Members.Voters(h)
	if !ok {
		return wire.Stranger
	}
	position := h.Position()
	if position >= l.window.end() {
		l.link.events.Inc(dropBeyondWindow)
	}
	l.window.vote(position, voters, h.VRound, value)
	return wire.OK
}

// AddCounters adds the running totals of events by name. Any goroutine may call it.
func (l *Learner) AddCounters(totals map[string]uint64) { l.link.events.AddTo(totals) }
