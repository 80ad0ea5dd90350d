package udp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// socketBuffer is asked for in each direction. It holds the votes that arrive while a loop waits
// for a disk or for its turn on a core.
const socketBuffer = 8 << 20

func newSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("create a UDP socket: %w", err)
	}
	return fd, nil
}

// tune asks for large buffers and GRO. The socket works without either.
func tune(fd, buffer int, gro bool) {
	// Forcing needs CAP_NET_ADMIN. Without it the kernel grants up to rmem_max and wmem_max.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, buffer)
	}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, buffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, buffer)
	}
	if gro {
		_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1)
	}
}

func hasGSO(fd int) bool {
	_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
	return err == nil
}

func sharePort(fd int) error {
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1); err != nil {
		return fmt.Errorf("share a UDP port between receive queues: %w", err)
	}
	return nil
}

func sockaddr(addr packet.Addr) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: addr.AddrPort().Addr().As4(), Port: int(addr.Port())}
}

func bindSocket(fd int, addr packet.Addr) error {
	err := unix.Bind(fd, sockaddr(addr))
	var remedy string
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EADDRINUSE):
		remedy = "; is this node running already?"
	case errors.Is(err, unix.EADDRNOTAVAIL):
		remedy = "; no interface of this host has that IP address"
	case errors.Is(err, unix.EACCES):
		remedy = "; use a port above 1023"
	}
	return fmt.Errorf("listen on UDP %s: %w%s", addr, err, remedy)
}

func localAddr(fd int) (packet.Addr, error) {
	name, err := unix.Getsockname(fd)
	if err != nil {
		return 0, fmt.Errorf("read a socket's address: %w", err)
	}
	bound := name.(*unix.SockaddrInet4)
	return packet.AddrFrom(netip.AddrPortFrom(netip.AddrFrom4(bound.Addr), uint16(bound.Port))), nil
}

// SourceFor returns, with port 0, the local address from which the kernel would reach peer.
// It sends nothing.
func SourceFor(peer packet.Addr) (packet.Addr, error) {
	fd, err := newSocket()
	if err != nil {
		return 0, err
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.Connect(fd, sockaddr(peer)); err != nil {
		return 0, fmt.Errorf("find a route to %s: %w", peer, err)
	}
	local, err := localAddr(fd)
	return packet.MakeAddr(local.IP(), 0), err
}

// kernelDrops returns the socket's drop count, or 0 on a kernel that does not tell.
func kernelDrops(fd int) uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// envelope is the memory that one mmsghdr points to, apart from the payload.
type envelope struct {
	peer    unix.RawSockaddrInet4
	payload unix.Iovec
	// control and segment are one control message: UDP_GRO's int or UDP_SEGMENT's uint16.
	control unix.Cmsghdr
	segment [8]byte
}

const controlSize = unix.SizeofCmsghdr + 8

// newMessages returns count headers, each pointing to its envelope.
func newMessages(count int) ([]mmsghdr, []envelope) {
	headers, envelopes := make([]mmsghdr, count), make([]envelope, count)
	for i := range headers {
		h, e := &headers[i], &envelopes[i]
		h.Name, h.Namelen = (*byte)(unsafe.Pointer(&e.peer)), unix.SizeofSockaddrInet4
		h.Iov, h.Control = &e.payload, (*byte)(unsafe.Pointer(&e.control))
		h.SetIovlen(1)
		h.SetControllen(controlSize)
	}
	return headers, envelopes
}

// port views the peer's port as the kernel stores it, in network order.
func (e *envelope) port() []byte { return (*[2]byte)(unsafe.Pointer(&e.peer.Port))[:] }

func (e *envelope) addr() packet.Addr {
	return packet.MakeAddr(binary.BigEndian.Uint32(e.peer.Addr[:]), binary.BigEndian.Uint16(e.port()))
}

func (e *envelope) setAddr(addr packet.Addr) {
	e.peer.Family = unix.AF_INET
	binary.BigEndian.PutUint32(e.peer.Addr[:], addr.IP())
	binary.BigEndian.PutUint16(e.port(), addr.Port())
}

// transfer calls recvmmsg or sendmmsg. They never block here, so the runtime need not know.
func transfer(call uintptr, fd int, headers []mmsghdr) (int, unix.Errno) {
	count, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])),
		uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(count), 0
}
