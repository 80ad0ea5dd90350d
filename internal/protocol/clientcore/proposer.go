package clientcore

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Never is what Flush returns when only a packet or a command can give it more to do.
const Never = time.Duration(math.MaxInt64)

// Defaults of Config.
const (
	DefaultMaxQueued      = 1 << 16
	DefaultMaxQueuedBytes = 64 << 20
	defaultIdlePing       = 2 * time.Second
)

// Config sets up a Proposer. A zero limit means its default.
type Config struct {
	Cluster *cluster.Config
	// Self is the address of the proposer's socket. Replicas reply to it, or to what a NAT makes of it.
	Self packet.Addr
	// Seed must differ between proposers that use one address, also one after the other.
	Seed uint64
	// Done is called once for each command that Submit took and Cancel did not withdraw. The reply
	// is valid only during the call, which must not use the Proposer.
	Done func(tag uint64, reply []byte, err error)
	// Batch bounds the commands in one value. The default is as many as fit.
	Batch int
	// MaxQueued and MaxQueuedBytes bound the commands that are not done. A command is always taken
	// when there is no other.
	MaxQueued, MaxQueuedBytes int
	// IdlePing is the silence after which a session is tested before a command is sent in it.
	IdlePing time.Duration
}

// Proposer is one client of a cluster. One goroutine at a time uses it, except for Counters.
type Proposer struct {
	members    *members.Table
	partitions int
	// all is the set of every partition.
	all uint64
	// sessions has one for each log.
	sessions []session
	route    route
	pending  pending
	pool     pool
	closed   bool
	// mismatch, unless nil, says how the cluster differs from its description, so that no command can be sent.
	mismatch error

	faults counters.Set[wire.Fault]
	events counters.Set[event]
}

// Ticket names a submitted command, so that it can be cancelled.
type Ticket struct {
	value *value
	tag   uint64
}

// New makes a proposer. Once Located, it sends nothing until it has a command.
func New(config Config) (*Proposer, error) {
	if min(config.Batch, config.MaxQueued, config.MaxQueuedBytes) < 0 {
		return nil, errors.New("the batch size and the queue limits must not be negative")
	}
	table := members.New(config.Cluster)
	if len(table.Leaders) == 0 || len(table.Replicas) == 0 || config.Cluster.Partitions < 1 ||
		config.Cluster.MaxValue < wire.SwitchValueSize || min(config.Cluster.RetryDelay, config.Cluster.FailureTimeout) <= 0 {
		return nil, errors.New("the cluster description is incomplete: load it with cluster.Load, or call its Complete method")
	}
	// Any other address may be translated on its way.
	if !table.Serves(config.Self) && config.Self.AddrPort().Addr().IsLoopback() {
		return nil, fmt.Errorf("the cluster would not answer %v: the address is outside its client_networks %v",
			config.Self, config.Cluster.ClientNetworks)
	}
	p := &Proposer{
		members:    table,
		partitions: config.Cluster.Partitions,
		all:        math.MaxUint64 >> (64 - config.Cluster.Partitions),
		sessions:   make([]session, table.Logs),
		pending: pending{
			maxCount: cmp.Or(config.MaxQueued, DefaultMaxQueued), maxBytes: cmp.Or(config.MaxQueuedBytes, DefaultMaxQueuedBytes),
			done: config.Done,
		},
		faults: counters.New[wire.Fault](wire.FaultNames),
		events: counters.New[event](eventNames),
	}
	client := uint32(rand.NewPCG(config.Seed, uint64(config.Self)).Uint64())
	p.route = route{
		members: table, events: &p.events, retryDelay: config.Cluster.RetryDelay, failureTimeout: config.Cluster.FailureTimeout,
		client: client, scout: newScout(table, config.Self, client, config.Cluster.RetryDelay),
	}
	responders := newResponders(table.Logs, len(table.Replicas))
	for log := range p.sessions {
		room := config.Cluster.MaxValue - wire.EnvelopeSizeIn(log == table.ExtraLog())
		p.sessions[log] = session{
			queue: queue{pool: &p.pool, log: uint16(log), room: room, batch: cmp.Or(config.Batch, math.MaxInt)},
			transmitter: transmitter{
				log: uint16(log), timer: retryTimer{least: config.Cluster.RetryDelay}, congestion: newCongestion(),
				uploads: uploads{fragmentSize: room - wire.FragmentHeadSize},
				route:   &p.route, responders: responders, events: &p.events,
			},
			idlePing: cmp.Or(config.IdlePing, defaultIdlePing), pending: &p.pending, pool: &p.pool,
		}
	}
	return p, nil
}

// Token returns the proposer's random tag. Replies and refusals meant for it have that Token, so
// several proposers can share one address.
func (p *Proposer) Token() uint32 { return p.route.client }

// PartitionsOf returns the set of partitions that hold the keys, one bit each. No key means all.
func (p *Proposer) PartitionsOf(keys ...[]byte) uint64 {
	if len(keys) == 0 {
		return p.all
	}
	var set uint64
	for _, key := range keys {
		set |= 1 << cluster.PartitionOf(key, p.partitions)
	}
	return set
}

// Submit copies a command into the queue; Flush sends it. The tag must differ from that of every
// other pending command. Commands that are pending together may run in any order.
func (p *Proposer) Submit(tag uint64, command []byte, partitions uint64) (Ticket, error) {
	switch {
	case p.closed:
		return Ticket{}, errClosedUnsent
	case len(command) > wire.MaxCommand:
		return Ticket{}, ErrTooLarge
	case partitions == 0 || partitions&^p.all != 0:
		return Ticket{}, ErrNoPartition
	case !p.pending.admit(len(command)):
		return Ticket{}, ErrQueueFull
	}
	log := bits.TrailingZeros64(partitions)
	if partitions != 1<<log {
		log = p.members.ExtraLog()
	}
	return Ticket{p.sessions[log].enqueue(tag, command, partitions), tag}, nil
}

// Cancel withdraws a command, for which Done will then not be called. It returns ErrNotRun or
// ErrOutcomeUnknown, or nil if the command is no longer pending.
func (p *Proposer) Cancel(ticket Ticket) error {
	if ticket.value == nil {
		return nil
	}
	return p.sessions[ticket.value.log].cancel(ticket.value, ticket.tag)
}

// Pending returns the number of commands that are neither done nor cancelled.
func (p *Proposer) Pending() int { return p.pending.count }

// Located reports whether the proposer has an address that the cluster would answer. One outside the
// client networks may yet be behind NAT, so Flush searches for it until a replica tells.
func (p *Proposer) Located() bool { return p.route.scout.located }

// Diagnosis returns what is known to keep answers from coming, or nil. It is for a caller that gives up.
func (p *Proposer) Diagnosis() error { return p.route.diagnose() }

// Flush queues whatever is due to be sent. Call it after each burst of Submit, Cancel and Handle,
// and at the time that it returns. It calls Done for commands that cannot be sent.
func (p *Proposer) Flush(now time.Duration, out *packet.Outbox) (next time.Duration) {
	if !p.Located() && !p.closed {
		return p.route.scout.search(now, out)
	}
	if p.pending.count > 0 {
		p.route.scout.refresh(now, p.mismatch != nil, out)
	}
	next = Never
	for i := range p.sessions {
		switch s := &p.sessions[i]; {
		case !s.started():
		case p.mismatch != nil:
			s.failAll(p.mismatch)
		default:
			next = min(next, s.flush(now, out))
		}
	}
	return next
}

// Close fails every pending command and queues the packets that end the sessions. If those are
// lost, the replicas evict the sessions when they need the room.
func (p *Proposer) Close(out *packet.Outbox) {
	p.closed = true
	for i := range p.sessions {
		p.sessions[i].close(out)
	}
}
