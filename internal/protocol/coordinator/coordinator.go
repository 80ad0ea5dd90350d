// Package coordinator is the host side of a software leader: it runs Phase 1, arms a
// leader, trims, readmits acceptors and re-forms the cluster. It drives hardware and software
// switches alike, with packets. It has no sockets, clocks or goroutines.
package coordinator

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Config sets up a Coordinator.
type Config struct {
	Cluster *cluster.Config
	// Name is a software leader of the cluster.
	Name string
	// Seed must be random for each boot.
	Seed uint64
	// Log may be nil.
	Log *zap.Logger
	// RoundSpan is how far the trim point moves in one leader round: at most 2^29, which 0 stands for.
	RoundSpan uint64
}

const maxRoundSpan = 1 << (wire.LapBits - 1)

// Coordinator is used by one goroutine at a time, except for Counters.
type Coordinator struct {
	config  *cluster.Config
	members *members.Table
	id      uint8
	random  *rand.Rand
	log     *zap.Logger
	span    uint64

	// beat is the clock for every timeout. It stands still while this process does.
	beat     uint64
	nextBeat time.Duration
	// patience is the failure timeout in beats.
	patience uint64

	active bool
	// activateAt is the beat at which a standby stops waiting for the active coordinator.
	activateAt   uint64
	rivalSilence controller.Patience
	// followed says that it has heard an active coordinator, so that a rival is not just the start-up race.
	followed bool
	// epoch is the highest that any acceptor or replica has shown.
	epoch uint32
	// Questions are numbered. Only answers to those in (staleToken, token] count.
	token, staleToken uint64

	logs       []logDriver
	replicas   []replicaState
	controller *controller.Controller
	// serving is the leader that is known to be armed in every log, or controller.None.
	serving int
	// servingRound is log 0's round when that was last so. Its change tells proposers of a new arming.
	servingRound wire.Round
	askers       askers
	reform       reforming

	view    wire.ViewBody
	scratch []byte
	faults  counters.Set[wire.Fault]
	events  counters.Set[event]
}

// New makes a coordinator, which starts as a standby.
func New(config Config) (*Coordinator, error) {
	table := members.New(config.Cluster)
	id := slices.Index(table.LeaderNames, config.Name)
	if id < 0 || !slices.Contains(table.Coordinators, table.Leaders[id]) {
		return nil, fmt.Errorf("the cluster has no software leader named %q", config.Name)
	}
	c := &Coordinator{
		config:   config.Cluster,
		members:  table,
		id:       uint8(id),
		random:   rand.New(rand.NewPCG(config.Seed, uint64(id))),
		log:      config.Log,
		span:     config.RoundSpan,
		beat:     1,
		patience: max(2, uint64(config.Cluster.FailureTimeout/config.Cluster.Heartbeat)),
		logs:     make([]logDriver, table.Logs),
		replicas: make([]replicaState, len(table.Replicas)),
		serving:  controller.None,
		faults:   counters.New[wire.Fault](wire.FaultNames),
		events:   counters.New[event](eventNames),
	}
	if c.log == nil {
		c.log = zap.NewNop()
	}
	if c.span == 0 || c.span > maxRoundSpan {
		c.span = maxRoundSpan
	}
	c.token = uint64(c.random.Uint32())
	c.staleToken = c.token
	c.controller = controller.New(len(table.Leaders), c.patience)
	c.rivalSilence = controller.NewPatience(c.patience)
	c.activateAt = c.beat + c.patience + turnGap*uint64(id)
	for i := range c.logs {
		c.logs[i] = logDriver{
			index:     uint16(i),
			acceptors: make([]acceptorState, len(table.Acceptors)),
			leaders:   make([]leaderState, len(table.Leaders)),
		}
	}
	return c, nil
}

// Handles reports whether a message is for a Coordinator rather than for the pipeline beside it.
func Handles(message []byte) bool {
	switch kind, _ := wire.Peek(message); kind {
	case wire.LogState, wire.LeaderState, wire.RouteState, wire.AskLeader, wire.View, wire.Report:
		return true
	}
	return false
}

// Handle takes one packet and queues what it causes.
func (c *Coordinator) Handle(_ time.Duration, in packet.Packet, out *packet.Outbox) {
	var h wire.Header
	fault := c.members.Limits.Parse(&h, in.Data)
	if fault == wire.OK {
		fault = c.dispatch(&h, in, out)
	}
	if fault != wire.OK {
		c.faults.Inc(fault)
	}
}

func (c *Coordinator) dispatch(h *wire.Header, in packet.Packet, out *packet.Outbox) wire.Fault {
	switch {
	case h.Type == wire.LogState && members.SentBy(c.members.Acceptors, h.Sender, in.Addr):
		c.onLogState(h, out)
	case h.Type == wire.LeaderState && members.SentBy(c.members.Leaders, h.Sender, in.Addr):
		c.onLeaderState(h, out)
	case h.Type == wire.RouteState && slices.Contains(c.members.Routers, in.Addr):
		if c.serving != controller.None && h.LeaderIndex() != uint32(c.serving) {
			c.events.Inc(routeRepointed)
		}
	case h.Type == wire.AskLeader && c.members.Serves(in.Addr):
		c.onAskLeader(h, in.Addr, out)
	case h.Type == wire.View && members.SentBy(c.members.Leaders, h.Sender, in.Addr):
		return c.onView(h, h.Value(in.Data))
	case h.Type == wire.Report && members.SentBy(c.members.Replicas, h.Sender, in.Addr):
		return c.onReport(h, h.Value(in.Data), out)
	default:
		return wire.Stranger
	}
	return wire.OK
}

// Tick runs a heartbeat if one is due, and returns when the next is.
func (c *Coordinator) Tick(now time.Duration, out *packet.Outbox) time.Duration {
	if now < c.nextBeat {
		return c.nextBeat
	}
	c.nextBeat = now + c.config.Heartbeat
	c.beat++
	if !c.active && c.beat >= c.activateAt {
		c.activate()
	}
	if c.active {
		c.driveReform(out)
		for i := range c.logs {
			c.drive(&c.logs[i], out)
			c.resend(&c.logs[i], out)
			c.probe(&c.logs[i], out)
		}
		c.noteServing(out)
		c.announce(out)
	}
	return c.nextBeat
}

// Counters returns the running totals of events and drops by name. Any goroutine may call it.
func (c *Coordinator) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	c.faults.AddTo(totals)
	c.events.AddTo(totals)
	return totals
}

func (c *Coordinator) header(kind wire.Type, log uint16) wire.Header {
	return wire.Header{Type: kind, Sender: c.id, Cluster: c.config.ID, Epoch: c.epoch, Log: log}
}

func (c *Coordinator) newToken() uint64 {
	c.token++
	return c.token
}

// asked extends an answer's token, and reports whether this coordinator still awaits such answers.
func (c *Coordinator) asked(echoed uint32) (token uint64, ok bool) {
	age := uint64(uint32(c.token) - echoed)
	return c.token - age, c.active && age < min(c.token-c.staleToken, 1<<16)
}

// raiseEpoch voids every round and every answer on its way. An answer that counts therefore comes
// from a question asked in the current epoch.
func (c *Coordinator) raiseEpoch(epoch uint32) {
	if epoch <= c.epoch {
		return
	}
	c.epoch, c.staleToken, c.serving = epoch, c.token, controller.None
	for i := range c.logs {
		log := &c.logs[i]
		log.term, log.trim, log.progress = term{}, 0, 0
	}
}
