package doctor

import (
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// wholeSocket exchanges packets with one node, never in fragments. It has the queues of a
// packet.Transport so that it can be encrypted like one, but Receive blocks until the read deadline.
type wholeSocket struct {
	packet.Transport
	packet.Receiver
	conn            *net.UDPConn
	node            packet.Addr
	buffer, control []byte
	// failure is the first error since it was last taken.
	failure error
}

func (s *wholeSocket) Receivers() []packet.Receiver { return []packet.Receiver{s} }

func (s *wholeSocket) Senders() []packet.Sender { return []packet.Sender{s} }

func (s *wholeSocket) Send(burst []packet.Packet) {
	for _, p := range burst {
		_, err := s.conn.Write(p.Data)
		s.note(err)
	}
}

func (s *wholeSocket) Receive(burst []packet.Packet) int {
	size, fragmentNote, _, _, err := s.conn.ReadMsgUDPAddrPort(s.buffer, s.control)
	if s.note(err); err != nil || fragmentNote != 0 {
		return 0
	}
	burst[0] = packet.Packet{Addr: s.node, Data: s.buffer[:size]}
	return 1
}

// note makes a plain loss of a packet that this host's link or a router refused for its size.
func (s *wholeSocket) note(err error) {
	if s.failure == nil && !errors.Is(err, unix.EMSGSIZE) {
		s.failure = err
	}
}

func (s *wholeSocket) takeFailure() (err error) {
	err, s.failure = s.failure, nil
	return err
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
