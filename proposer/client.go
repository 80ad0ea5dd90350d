// Package proposer is the client of a ppaxos cluster. It sends commands to the replicated state
// machine and returns their replies, each command running at most once however often it is retried.
//
// A command names the keys that it uses, and those pick its partitions. A Client retries through
// lost packets and failed nodes until the command's context ends. Every error of a command wraps
// [ErrNotRun] or [ErrOutcomeUnknown].
//
// Package kv is a typed client for the key-value store.
package proposer

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/encrypted"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Limits in bytes of one command and its reply.
const (
	MaxCommand = wire.MaxCommand
	MaxReply   = wire.MaxReply
)

// Client is safe for concurrent use, and packs concurrent commands into shared packets, so a
// program needs only one.
type Client struct {
	transport     packet.Transport
	ownsTransport bool
	receivers     []packet.Receiver

	mutex   sync.Mutex
	core    *clientcore.Proposer
	calls   map[uint64]*Call
	lastTag uint64
	// submitted and completed tell the loop that there is more to send and someone to run.
	submitted, completed bool
	// onLocated is set if Dial waits for the core to learn its address.
	onLocated func()

	stop     atomic.Bool
	stopped  chan struct{}
	loopErr  error
	shutDown func() error
}

// Dial makes a client of a cluster, described by [cluster.Load] or a completed [cluster.Config]. It
// sends nothing, so it succeeds while the cluster is down.
//
// The exception is a local address outside the cluster's client networks. Dial then asks the replicas
// whether a NAT turns it into one inside, and fails if none says so within two seconds.
//
// If the cluster encrypts its packets, Dial reads client.key from its credentials directory.
func Dial(config *cluster.Config, options ...Option) (*Client, error) {
	if config == nil || len(config.Replicas) == 0 {
		return nil, errors.New("the cluster description has no replicas: load it with cluster.Load")
	}
	var chosen settings
	for _, option := range options {
		option(&chosen)
	}
	c := &Client{transport: chosen.transport, calls: map[uint64]*Call{}, stopped: make(chan struct{})}
	if c.transport == nil {
		if err := c.listen(config, &chosen); err != nil {
			return nil, err
		}
	}
	protected, err := encrypted.Client(c.transport, config)
	if err != nil {
		return nil, errors.Join(err, c.releaseTransport())
	}
	c.transport = protected
	c.core, err = clientcore.New(clientcore.Config{
		Cluster: config, Self: c.transport.Addr(), Seed: rand.Uint64(), Done: c.complete,
		Batch: chosen.batch, MaxQueued: chosen.maxCommands, MaxQueuedBytes: chosen.maxBytes,
	})
	if err != nil {
		return nil, errors.Join(err, c.releaseTransport())
	}
	c.receivers = c.transport.Receivers()
	c.shutDown = sync.OnceValue(func() error {
		c.stop.Store(true)
		c.wake()
		<-c.stopped
		return errors.Join(c.loopErr, c.releaseTransport())
	})
	if c.core.Located() {
		go c.run()
		return c, nil
	}
	located := make(chan struct{})
	c.onLocated = sync.OnceFunc(func() { close(located) })
	go c.run()
	if err := c.await(located); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// locateTimeout is how long Dial waits to be told a translated address.
const locateTimeout = 2 * time.Second

func (c *Client) await(located <-chan struct{}) error {
	select {
	case <-located:
	case <-time.After(locateTimeout):
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.core.Located() {
		return nil
	}
	return c.core.Diagnosis()
}

func (c *Client) listen(config *cluster.Config, chosen *settings) error {
	local := packet.AddrFrom(chosen.local)
	if chosen.local.IsValid() && !chosen.local.Addr().Unmap().Is4() {
		return errors.New("the local address must be IPv4")
	}
	if local.IP() == 0 {
		source, err := udp.ClientSource(config)
		if err != nil {
			return err
		}
		local = packet.MakeAddr(source.IP(), local.Port())
	}
	transport, err := udp.Open(udp.Options{Addr: local, Cluster: config, MaxPacket: config.MTU})
	c.transport, c.ownsTransport = transport, true
	return err
}

func (c *Client) releaseTransport() error {
	if !c.ownsTransport {
		return nil
	}
	return c.transport.Close()
}

// Submit runs a command and returns its reply. The keys are all those that the command may use;
// with none it holds every partition, which is slower.
func (c *Client) Submit(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
	call := c.start(ctx, command, keys)
	select {
	case <-call.done:
	case <-ctx.Done():
		c.cancel(ctx, call)
	}
	return call.Wait()
}

// Start is Submit without the wait. It copies the command and never blocks: past the queue's limit
// the call fails with [ErrQueueFull]. Calls that overlap in time may run in any order.
func (c *Client) Start(ctx context.Context, command []byte, keys ...[]byte) *Call {
	call := c.start(ctx, command, keys)
	if ctx.Done() != nil {
		c.mutex.Lock()
		if c.calls[call.tag] == call {
			call.unwatch = context.AfterFunc(ctx, func() { c.cancel(ctx, call) })
		}
		c.mutex.Unlock()
	}
	return call
}

// Close fails the pending calls with [ErrClosed], ends the client's sessions and releases its
// socket and goroutines. Later calls return the same result.
func (c *Client) Close() error { return c.shutDown() }
