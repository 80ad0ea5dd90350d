package coordinator

import (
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

// Coordinator is used by one goroutine at a time, except for Counters.
type Coordinator struct {
	env      *env
	nextBeat time.Duration

	election   *election
	replicas   *replicaTable
	controller *controller.Controller
	logs       logDrivers
	reform     *reformer
	herald     *herald
	askers     *askers
	departure  departure

	view   wire.ViewBody
	faults counters.Set[wire.Fault]
}

// New makes a coordinator, which starts as a standby.
func New(config Config) (*Coordinator, error) {
	e, err := newEnv(config)
	if err != nil {
		return nil, err
	}
	c := &Coordinator{
		env:        e,
		election:   newElection(e),
		departure:  departure{env: e},
		replicas:   newReplicaTable(e),
		controller: controller.New(len(e.members.Leaders), e.patience),
		faults:     counters.New[wire.Fault](wire.FaultNames),
	}
	for index := range e.members.Logs {
		c.logs = append(c.logs, newLogDriver(e, index, config.RoundSpan, c.replicas, c.controller))
	}
	c.reform = &reformer{env: e, replicas: c.replicas, logs: c.logs}
	c.herald = &herald{env: e, replicas: c.replicas, controller: c.controller, logs: c.logs, serving: controller.None}
	c.askers = newAskers(e, c.herald, c.replicas, c.controller, c.logs)
	return c, nil
}

// Handles reports whether a message is for a Coordinator rather than for the pipeline beside it.
func Handles(message []byte) bool {
	switch kind, _ := wire.Peek(message); kind {
	case wire.LogState, wire.SlotState, wire.LeaderState, wire.RouteState, wire.AskLeader, wire.View, wire.Report:
		return true
	}
	return false
}

// Handle takes one packet and queues what it causes.
func (c *Coordinator) Handle(_ time.Duration, in packet.Packet, out *packet.Outbox) {
	var h wire.Header
	fault := c.env.members.Limits.Parse(&h, in.Data)
	if fault == wire.OK {
		fault = c.dispatch(&h, in, out)
	}
	if fault != wire.OK {
		c.faults.Inc(fault)
	}
}

func (c *Coordinator) dispatch(h *wire.Header, in packet.Packet, out *packet.Outbox) wire.Fault {
	switch table := c.env.members; {
	case h.Type == wire.LogState && members.SentBy(table.Acceptors, h.Sender, in.Addr):
		c.onLogState(h, out)
	case h.Type == wire.SlotState && members.SentBy(table.Acceptors, h.Sender, in.Addr):
		c.reform.onSlotState(h, h.Value(in.Data), out)
	case h.Type == wire.LeaderState && members.SentBy(table.Leaders, h.Sender, in.Addr):
		c.onLeaderState(h, out)
	case h.Type == wire.RouteState && slices.Contains(table.Routers, in.Addr):
		c.herald.onRouteState(h)
	case h.Type == wire.AskLeader && table.Serves(in.Addr):
		c.askers.onAskLeader(h, in.Addr, out)
	case h.Type == wire.View && members.SentBy(table.Leaders, h.Sender, in.Addr):
		return c.onView(h, h.Value(in.Data))
	case h.Type == wire.Report && members.SentBy(table.Replicas, h.Sender, in.Addr):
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
	c.nextBeat = now + c.env.config.Heartbeat
	c.env.beat++
	if !c.departure.leaving() && c.election.tick() {
		c.env.voidAnswers()
	}
	if c.election.active {
		c.reform.drive(out)
		for _, log := range c.logs {
			log.drive(out)
			log.resend(out)
			log.probe(out)
		}
		c.noteServing(out)
		c.herald.announce(!c.reform.needed, out)
	} else {
		c.reform.standBy()
	}
	if c.departure.leaving() {
		c.depart(out)
	}
	return c.nextBeat
}

// Counters returns the running totals of events and drops by name. Any goroutine may call it.
func (c *Coordinator) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	c.faults.AddTo(totals)
	c.env.events.AddTo(totals)
	return totals
}

func (c *Coordinator) asked(echoed uint32) (token uint64, ok bool) {
	token, ok = c.env.asked(echoed)
	return token, ok && c.election.active
}

func (c *Coordinator) onLogState(h *wire.Header, out *packet.Outbox) {
	switch token, ok := c.asked(h.Token); {
	case !ok:
	case h.Epoch > c.env.epoch:
		c.raiseEpoch(h.Epoch)
		for _, log := range c.logs {
			log.probe(out)
		}
	case c.logs[h.Log].onLogState(h, token, out):
		c.election.standDown("an acceptor has promised a higher round")
		c.dropWork()
	}
}

func (c *Coordinator) onLeaderState(h *wire.Header, out *packet.Outbox) {
	if h.Flags&wire.FlagLeaving != 0 {
		c.controller.Leaving(int(h.Sender), c.env.beat)
		c.election.onResigned(h.Sender)
	} else if token, ok := c.asked(h.Token); ok && c.logs[h.Log].onLeaderState(h, token, out) {
		c.noteServing(out)
	}
}

func (c *Coordinator) onReport(h *wire.Header, body []byte, out *packet.Outbox) wire.Fault {
	if c.replicas.void(h) {
		return wire.OK
	}
	opened, ok := c.replicas.take(h, body)
	if !ok {
		return wire.BadBody
	}
	if opened && h.Epoch >= c.env.epoch {
		c.reform.onOpened()
	}
	c.raiseEpoch(h.Epoch)
	if id := int(h.Sender); c.replicas.counts(id) {
		for i, log := range c.logs {
			if log.onApplied(c.replicas.states[id].Logs[i].Applied, out) {
				c.election.onProgress()
			}
		}
	}
	return wire.OK
}

func (c *Coordinator) onView(h *wire.Header, body []byte) wire.Fault {
	view := &c.view
	if !view.Get(body, len(c.logs)) || int(view.Preferred) >= len(c.env.members.Leaders) {
		return wire.BadBody
	}
	ours := standing{
		id: c.env.id, epoch: c.env.epoch, round: c.logs.highestRound(),
		hearsAcceptors: c.logs.hearsAcceptors(), hearsReplicas: c.replicas.majorityHeard(),
	}
	wasActive := c.election.active
	rival := standingOf(h, view)
	rival.forming = len(view.Logs) == 0 && !view.Admitted && c.replicas.sealedFor(h.Epoch)
	if c.election.follows(ours, rival) {
		if wasActive {
			c.dropWork()
		}
		c.controller.Prefer(int(view.Preferred))
	}
	return wire.OK
}

// dropWork forgets what only an active coordinator keeps up to date.
func (c *Coordinator) dropWork() {
	c.herald.withdraw()
	c.controller.Forget()
	for _, log := range c.logs {
		log.forget()
	}
	c.reform.standBy()
}

// raiseEpoch voids every round and every answer on its way. An answer that counts therefore comes
// from a question asked in the current epoch.
func (c *Coordinator) raiseEpoch(epoch uint32) {
	if epoch <= c.env.epoch {
		return
	}
	c.env.epoch = epoch
	c.env.voidAnswers()
	c.herald.withdraw()
	for _, log := range c.logs {
		log.enterEpoch()
	}
}

// noteServing tells routers and waiting proposers as soon as one leader is armed in every log.
func (c *Coordinator) noteServing(out *packet.Outbox) {
	if c.herald.noteServing(out) {
		c.askers.tell(out)
	}
}
