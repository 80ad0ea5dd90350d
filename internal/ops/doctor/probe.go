package doctor

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"sort"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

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

var (
	smallestPacket = wire.PacketSize(wire.MinSize)
	errSilent      = errors.New("timed out")
)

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
func probe(ctx context.Context, from netip.Addr, to netip.AddrPort, limits wire.Limits) (pathSizes, error) {
	ctx, closeSockets := context.WithCancel(ctx)
	defer closeSockets()
	long, err := newAsker(ctx, from, to, limits)
	if err != nil {
		return pathSizes{}, err
	}
	short, err := newAsker(ctx, from, to, limits)
	if err != nil {
		return pathSizes{}, err
	}
	p := prober{long: long, short: short}
	if err := p.reach(); err != nil {
		return pathSizes{}, err
	}
	found := pathSizes{nodeMTU: int(short.node.MTU)}
	found.tried = max(smallestPacket, min(found.nodeMTU, wire.PacketSize(wire.Size(limits.MaxBody))))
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
	less := sort.Search(most-smallestPacket, func(less int) bool {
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
		if err := p.short.ask(smallestPacket, 0); err != nil {
			return err
		}
		if answered, err := p.short.await(answerTimeout); answered || err != nil {
			return err
		}
	}
	return errSilent
}

// asker exchanges ECHO messages with one node, never in fragments.
type asker struct {
	socket *net.UDPConn
	limits wire.Limits
	// token names the current question.
	token uint32
	// node is the body of the latest answer.
	node wire.EchoBody
}

// newAsker opens a socket that lasts as long as ctx.
func newAsker(ctx context.Context, from netip.Addr, to netip.AddrPort, limits wire.Limits) (*asker, error) {
	dialer := net.Dialer{Control: forbidFragments}
	socket, err := dialer.DialUDP(ctx, "udp4", netip.AddrPortFrom(from, 0), to)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	return &asker{socket: socket, limits: limits}, nil
}

// forbidFragments makes a socket send each packet whole, whatever the kernel has learned about the
// path, and say when an answer came in fragments.
func forbidFragments(_, _ string, socket syscall.RawConn) error {
	var failure error
	err := socket.Control(func(fd uintptr) {
		failure = errors.Join(
			unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE),
			unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVFRAGSIZE, 1))
	})
	return errors.Join(err, failure)
}

// ask sends the current question in an IP packet of the given size.
func (a *asker) ask(size int, flags wire.Flags) error {
	h := wire.Header{Type: wire.Echo, Flags: flags, Cluster: a.limits.Cluster, Token: a.token}
	_, err := a.socket.Write(h.BuildPadded(&packet.Outbox{}, nil, wire.MaxBody(size)))
	return unlessTooLong(err)
}

// await reports whether the current question is answered within the limit.
func (a *asker) await(limit time.Duration) (bool, error) {
	message, control := make([]byte, wire.Size(a.limits.MaxBody)), make([]byte, unix.CmsgSpace(4))
	for failure := a.socket.SetReadDeadline(time.Now().Add(limit)); ; {
		if errors.Is(failure, os.ErrDeadlineExceeded) {
			return false, nil
		}
		if failure != nil {
			return false, failure
		}
		var h wire.Header
		size, fragmentNote, _, _, err := a.socket.ReadMsgUDPAddrPort(message, control)
		whole := err == nil && fragmentNote == 0 && a.limits.Parse(&h, message[:size]) == wire.OK
		if whole && h.Type == wire.EchoReply && h.Token == a.token && a.node.Get(h.Value(message)) {
			return true, nil
		}
		failure = unlessTooLong(err)
	}
}

// unlessTooLong makes a plain loss of a packet that this host's link or a router refused for its size.
func unlessTooLong(err error) error {
	if errors.Is(err, unix.EMSGSIZE) {
		return nil
	}
	return err
}
