package doctor

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"sort"
	"time"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/encrypted"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// attempts is how often a packet must be lost before its size or its path gets the blame.
	attempts = 4
	// answerTimeout is the wait for the answer to a short packet.
	answerTimeout = 500 * time.Millisecond
	// reorderGrace is how much later than that answer the one to an earlier packet may come.
	reorderGrace = 20 * time.Millisecond
)

var errSilent = errors.New("timed out")

// pathSizes is what a probe found between this host and one node. Sizes are those of IP packets.
type pathSizes struct {
	// nodeMTU is the mtu in the node's cluster file, and tried the largest size that both files allow.
	nodeMTU, tried int
	// there is the largest size that reaches the node whole, and back the largest of those that returns.
	there, back int
}

// prober finds the sizes that pass to one node.
type prober struct {
	// After each long question, a short one tells a size that does not pass from a node that is slow
	// or gone. It has its own port, or segmentation offload would join the two answers' fates.
	long, short *asker
}

// probe measures the path to a node, from the given address of this host if that is valid.
func probe(ctx context.Context, from netip.Addr, to netip.AddrPort, config *cluster.Config) (pathSizes, error) {
	ctx, closeSockets := context.WithCancel(ctx)
	defer closeSockets()
	long, err := newAsker(ctx, from, to, config)
	if err != nil {
		return pathSizes{}, err
	}
	short, err := newAsker(ctx, from, to, config)
	if err != nil {
		return pathSizes{}, err
	}
	p := prober{long: long, short: short}
	if err := p.reach(); err != nil {
		return pathSizes{}, err
	}
	// A handshake would not fit the short wait for a long answer.
	if long.overhead > 0 {
		if err := (&prober{short: long}).reach(); err != nil {
			return pathSizes{}, err
		}
	}
	found := pathSizes{nodeMTU: int(short.node.MTU)}
	found.tried = max(short.smallest(), min(found.nodeMTU, config.MTU))
	if found.there, err = p.largest(found.tried, wire.FlagShort); err == nil {
		found.back, err = p.largest(found.there, 0)
	}
	return found, err
}

// largest returns the largest size up to most that passes.
func (p *prober) largest(most int, flags wire.Flags) (int, error) {
	passed, err := p.passes(most, flags)
	if passed || err != nil {
		return most, err
	}
	less := sort.Search(most-p.long.smallest(), func(less int) bool {
		if err == nil {
			passed, err = p.passes(most-less, flags)
		}
		return passed
	})
	return most - less, err
}

// passes reports whether a question of the given size is answered.
func (p *prober) passes(size int, flags wire.Flags) (bool, error) {
	p.long.token++
	for range attempts {
		if err := p.long.ask(size, flags); err != nil {
			return false, err
		}
		if err := p.reach(); err != nil {
			return false, err
		}
		if answered, err := p.long.await(reorderGrace); answered || err != nil {
			return answered, err
		}
	}
	return false, nil
}

// reach returns nil once the node has answered a new short question.
func (p *prober) reach() error {
	p.short.token++
	for range attempts {
		if err := p.short.ask(p.short.smallest(), 0); err != nil {
			return err
		}
		if answered, err := p.short.await(answerTimeout); answered || err != nil {
			return err
		}
	}
	return errSilent
}

// asker exchanges ECHO messages with one node.
type asker struct {
	socket *wholeSocket
	// queues are those of the socket, or encrypt for it and add overhead bytes to each packet.
	queues   packet.Transport
	overhead int
	limits   wire.Limits
	// token names the current question.
	token uint32
	// node is the body of the latest answer.
	node wire.EchoBody
}

// newAsker opens a socket that lasts as long as ctx.
func newAsker(ctx context.Context, from netip.Addr, to netip.AddrPort, config *cluster.Config) (*asker, error) {
	dialer := net.Dialer{Control: forbidFragments}
	conn, err := dialer.DialUDP(ctx, "udp4", netip.AddrPortFrom(from, 0), to)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	socket := &wholeSocket{conn: conn, node: packet.AddrFrom(to), buffer: make([]byte, config.MTU), control: make([]byte, unix.CmsgSpace(4))}
	a := &asker{socket: socket, queues: socket, limits: members.New(config).Limits}
	// While encryption is optional, the size of a packet would depend on the node.
	if config.Encryption == cluster.EncryptionRequired {
		a.overhead = wire.EncryptionOverhead
		a.queues, err = encrypted.Client(socket, config)
	}
	return a, err
}

// smallest returns the size of the shortest IP packet.
func (a *asker) smallest() int { return wire.PacketSize(wire.MinSize) + a.overhead }

// ask sends the current question in an IP packet of the given size.
func (a *asker) ask(size int, flags wire.Flags) error {
	h := wire.Header{Type: wire.Echo, Flags: flags, Cluster: a.limits.Cluster, Token: a.token}
	question := h.BuildPadded(&packet.Outbox{}, nil, wire.MaxBody(size-a.overhead))
	a.queues.Senders()[0].Send([]packet.Packet{{Addr: a.socket.node, Data: question}})
	return a.socket.takeFailure()
}

// await reports whether the current question is answered within the limit.
func (a *asker) await(limit time.Duration) (bool, error) {
	var in [1]packet.Packet
	failure := a.socket.conn.SetReadDeadline(time.Now().Add(limit))
	for ; failure == nil; failure = a.socket.takeFailure() {
		var h wire.Header
		whole := a.queues.Receivers()[0].Receive(in[:]) == 1 && a.limits.Parse(&h, in[0].Data) == wire.OK
		if whole && h.Type == wire.EchoReply && h.Token == a.token && a.node.Get(h.Value(in[0].Data)) {
			return true, nil
		}
	}
	if errors.Is(failure, os.ErrDeadlineExceeded) {
		return false, nil
	}
	return false, failure
}
