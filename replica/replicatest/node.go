package replicatest

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// process is one boot of a node.
type process struct {
	// dead cuts it off from the network and its stores, so that nothing of its orderly exit counts.
	dead   atomic.Bool
	cancel context.CancelFunc
	ended  chan struct{}
}

// launch runs a node until it is killed. If it ends sooner, that fails the test.
func (c *Cluster) launch(node *cluster.Node, run func(context.Context, *process, packet.Transport) error) *process {
	c.t.Helper()
	socket, err := udp.Open(udp.Options{Cluster: c.config, Addr: packet.AddrFrom(node.Address)})
	c.must("start "+node.Name, err)
	ctx, cancel := context.WithCancel(context.Background())
	p := &process{cancel: cancel, ended: make(chan struct{})}
	go func() {
		defer close(p.ended)
		err := run(ctx, p, lossyTransport{socket, &c.loss, &p.dead})
		if err = errors.Join(err, socket.Close()); !p.dead.Load() {
			c.fail(fmt.Errorf("%s stopped: %v", node.Name, err))
		}
	}()
	return p
}

func (p *process) kill() {
	if p != nil {
		p.dead.Store(true)
		p.cancel()
		<-p.ended
	}
}

// lossRate is the share of packets that is lost.
type lossRate struct{ bits atomic.Uint64 }

func (l *lossRate) set(share float64) { l.bits.Store(math.Float64bits(share)) }
func (l *lossRate) strikes() bool     { return rand.Float64() < math.Float64frombits(l.bits.Load()) }

type lossyTransport struct {
	packet.Transport
	loss *lossRate
	dead *atomic.Bool
}

func (t lossyTransport) Senders() (senders []packet.Sender) {
	for _, sender := range t.Transport.Senders() {
		senders = append(senders, &lossySender{inner: sender, transport: t})
	}
	return senders
}

type lossySender struct {
	inner     packet.Sender
	transport lossyTransport
	kept      []packet.Packet
}

func (s *lossySender) Send(burst []packet.Packet) {
	s.kept = s.kept[:0]
	for _, p := range burst {
		if !s.transport.dead.Load() && !s.transport.loss.strikes() {
			s.kept = append(s.kept, p)
		}
	}
	s.inner.Send(s.kept)
}

var errKilled = errors.New("the replica was killed")

// mortal makes stores that take no write once the process is dead.
func (p *process) mortal(open state.Opener) state.Opener {
	return func(dir string, create bool) (state.Store, error) {
		store, err := open(dir, create)
		if err != nil {
			return nil, err
		}
		return mortalStore{store, &p.dead}, nil
	}
}

type mortalStore struct {
	state.Store
	dead *atomic.Bool
}

func (s mortalStore) Write(writes []state.Write) error {
	if s.dead.Load() {
		return errKilled
	}
	return s.Store.Write(writes)
}
