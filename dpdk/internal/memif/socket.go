package memif

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	network = "unixpacket"
	// maxSocketName is what a sockaddr_un holds beside a terminating or leading NUL.
	maxSocketName = 107
)

// Go names an abstract socket with a leading @.
func isAbstract(socket string) bool { return strings.HasPrefix(socket, "@") }

func dial(socket string) (*net.UnixConn, error) {
	return net.DialUnix(network, nil, &net.UnixAddr{Name: socket, Net: network})
}

// listen binds a socket, replacing the file that a killed server left.
func listen(socket string) (*net.UnixListener, error) {
	address := &net.UnixAddr{Name: socket, Net: network}
	listener, err := net.ListenUnix(network, address)
	if errors.Is(err, unix.EADDRINUSE) && isLeftOver(socket) && os.Remove(socket) == nil {
		listener, err = net.ListenUnix(network, address)
	}
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("%w: stop the node that has it, or give each memif port its own socket=", err)
	}
	return listener, err
}

func isLeftOver(socket string) bool {
	if isAbstract(socket) {
		return false
	}
	if file, err := os.Lstat(socket); err != nil || file.Mode().Type() != os.ModeSocket {
		return false
	}
	conn, err := dial(socket)
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, unix.ECONNREFUSED)
}

// checkUser refuses a process of another user but root. An abstract socket has no file whose
// permissions would, and the two ends of a link trust each other with their memory.
func checkUser(conn *net.UnixConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var peer *unix.Ucred
	var readErr error
	err = raw.Control(func(fd uintptr) { peer, readErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err = errors.Join(err, readErr); err != nil {
		return fmt.Errorf("read the peer's user: %w", err)
	}
	if peer.Uid != 0 && int(peer.Uid) != os.Geteuid() {
		return fmt.Errorf("the peer runs as user %d: run both ends as one user", peer.Uid)
	}
	return nil
}
