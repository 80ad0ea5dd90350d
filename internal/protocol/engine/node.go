package engine

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// node is what every part of a replica may use, from any goroutine: who it is, and whether it may speak.
type node struct {
	config  *cluster.Config
	members *members.Table
	name    string
	id      uint8
	nonce   uint32
	wall    func() time.Time
	logger  *zap.Logger
	tuning  Tuning
	hooks   Hooks
	// alwaysSync is set when writes must survive a total power loss and some acceptor's votes do not.
	alwaysSync bool

	// epoch is the one whose votes and peers count, or 0 between a seal and its confirmation: a
	// replica that the cluster then left out may hold a seal with the number of the epoch that it
	// missed. It changes only under the maintenance lock, while every worker is paused.
	epoch uint32
	// leader is the index of the leader that the replica's own proposals go to.
	leader atomic.Uint32
	// fault is the storage error that has stopped the replica until its stores open again.
	fault atomic.Pointer[error]
	// aside says why the replica cannot trust its stores. It then applies nothing until it has new ones.
	aside atomic.Pointer[string]
	// lastDamage is the latest since the boot, repaired or not.
	lastDamage atomic.Pointer[string]
	// dispute describes a difference between replicas that no majority has decided.
	dispute                  atomic.Pointer[string]
	scrubUrgent, scrubWanted atomic.Bool
	// scrubbed is a result that the control loop has yet to compare.
	scrubbed  atomic.Pointer[scrubbed]
	reportDue atomic.Bool
	// identity is a copy of the stored record.
	identity atomic.Pointer[identity]

	faults counters.Set[wire.Fault]
	events counters.Set[event]
}

func newNode(config Config) (*node, error) {
	table := members.New(config.Cluster)
	id := slices.Index(table.ReplicaNames, config.Name)
	if id < 0 {
		return nil, fmt.Errorf("the cluster has no replica named %q", config.Name)
	}
	n := &node{
		config: config.Cluster, members: table, name: config.Name, id: uint8(id),
		nonce: max(config.Nonce, 1), // A token of 0 means "not an answer".
		wall:  config.Wall, logger: config.Log, tuning: config.Tuning, hooks: config.Hooks,
		alwaysSync: config.Cluster.Durability == cluster.Sync && table.VolatileAcceptors,
		faults:     counters.New[wire.Fault](wire.FaultNames),
		events:     counters.New[event](eventNames),
	}
	if n.logger == nil {
		n.logger = zap.NewNop()
	}
	n.tuning.fill(config.Cluster.MaxValue)
	n.hooks.fill()
	return n, nil
}

// fail stops the replica, unless err is nil. Memory may now be ahead of the stores, so nothing more is
// said until Control has loaded them again.
func (n *node) fail(err error) {
	if err == nil {
		return
	}
	cause := err // Only this copy moves to the heap.
	if n.fault.CompareAndSwap(nil, &cause) {
		n.events.Inc(storageFault)
		n.hooks.WakeControl()
	}
}

func (n *node) failed() bool { return n.fault.Load() != nil }

// halted reports whether the stores must be left alone.
func (n *node) halted() bool { return n.failed() || n.aside.Load() != nil }

// joining reports whether the replica counts as missing, for trim and for re-forming.
func (n *node) joining() bool { return n.identity.Load().Joining || n.aside.Load() != nil }

func (n *node) noteDamage(reason string) {
	n.lastDamage.Store(&reason)
	n.events.Inc(damageFound)
	n.logger.Error("this replica stands aside, and repairs itself from its peers", zap.String("reason", reason))
}

func (n *node) failure() error {
	if err := n.fault.Load(); err != nil {
		return *err
	}
	return nil
}

// syncsBeforeReply reports whether only the replicas can carry a write through a power loss.
func (n *node) syncsBeforeReply() bool { return n.alwaysSync || !n.identity.Load().AllOpen }

// wantReport has the coordinators told of the replica's progress before the next heartbeat.
func (n *node) wantReport() {
	n.reportDue.Store(true)
	n.hooks.WakeControl()
}

func (n *node) header(kind wire.Type, log int) wire.Header {
	return wire.Header{Type: kind, Sender: n.id, Cluster: n.config.ID, Epoch: n.epoch, Log: uint16(log)}
}

// propose asks the leader to order a value that is only an envelope, or with nil a no-op.
func (n *node) propose(log int, envelope *wire.Envelope, out *packet.Outbox) {
	var buffer [wire.ExtraEnvelopeSize]byte
	value, extra := buffer[:0], log == n.members.ExtraLog()
	if envelope != nil {
		value = buffer[:wire.EnvelopeSizeIn(extra)]
		envelope.Put(value, extra)
	}
	n.proposeValue(log, value, out)
}

func (n *node) proposeValue(log int, value []byte, out *packet.Outbox) {
	h := n.header(wire.Request, log)
	out.Add(n.members.Leaders[n.leader.Load()], h.Build(out, value))
}

func (n *node) workerCount() int { return max(1, n.config.Replicas[n.id].Workers) }

func (n *node) logName(log int) string {
	if log == n.members.ExtraLog() {
		return "the extra log"
	}
	return fmt.Sprintf("partition %d", log)
}

func (n *node) replicaNames(set members.Set) string {
	var names []string
	for peer, name := range n.members.ReplicaNames {
		if set.Has(peer) {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}
