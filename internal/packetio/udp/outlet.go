package udp

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// outlet is the socket that one sender sends from.
//
// While the kernel waits for a neighbour's answer to ARP it queues up to 208 KiB for it, and charges
// them to the sending socket. With Linux's usual wmem_max, three dead neighbours fill a send buffer,
// and enough dead clients fill any. The socket then refuses packets for live peers too. So a full
// socket is replaced by an empty one at the same address. A whole buffer is sent between two
// replacements, and the kernel's own limits on neighbours and device queues bound what waits.
type outlet struct {
	// socket is home until that first fills, and from then on a socket that only sends.
	socket int
	// home is one of the sockets, as many as receivers, that receive at addr. The transport owns it.
	home, receivers int
	addr            packet.Addr
	buffer          int
	gro             bool
}

var errOtherNamespace = errors.New("this thread is in another network namespace than the node's socket")

// renew replaces the socket. After an error the old one stays.
func (o *outlet) renew() error {
	fd, err := newSocket()
	if err != nil {
		return err
	}
	if err := o.join(fd); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	// Closing loses nothing: the kernel still sends what it has queued.
	err = o.close()
	o.socket = fd
	return err
}

// join binds a new socket beside the receivers, in such a way that it gets none of their packets.
func (o *outlet) join(fd int) error {
	if namespaceOf(fd) != namespaceOf(o.home) {
		return errOtherNamespace
	}
	// The kernel may ask any socket at the address whether it wants GRO.
	tune(fd, o.buffer, o.gro)
	if err := errors.Join(sharePort(o.home), sharePort(fd)); err != nil {
		return err
	}
	if err := bindSocket(fd, o.addr); err != nil || o.socket != o.home {
		return err
	}
	return steerToFirst(fd, o.receivers)
}

// namespaceOf names a socket's network namespace, or returns 0 on a kernel that does not tell.
func namespaceOf(fd int) uint64 {
	cookie, _ := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	return cookie
}

// steerToFirst deals the packets for fd's address, by their source, to the first count sockets that
// were bound to it. The rule outlasts fd.
func steerToFirst(fd, count int) error {
	const (
		ipHeader   = 1<<32 - 0x100000 // SKF_NET_OFF
		sourceIP   = ipHeader + 12
		sourcePort = ipHeader + 20
	)
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: sourceIP},
		{Code: unix.BPF_MISC | unix.BPF_TAX},
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: sourcePort},
		{Code: unix.BPF_ALU | unix.BPF_ADD | unix.BPF_X},
		{Code: unix.BPF_ALU | unix.BPF_MOD | unix.BPF_K, K: uint32(count)},
		{Code: unix.BPF_RET | unix.BPF_A},
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF,
		&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}

func (o *outlet) close() error {
	fd := o.socket
	if o.socket = o.home; fd == o.home {
		return nil
	}
	return unix.Close(fd)
}
