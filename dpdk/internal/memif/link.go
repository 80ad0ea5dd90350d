package memif

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/ealargs"
)

// A client dials a server that is down at growing intervals.
const (
	firstRetry = 5 * time.Millisecond
	lastRetry  = 100 * time.Millisecond
)

// Port is the DPDK port under a Link. Only the Link's goroutine calls it.
type Port interface {
	// Restart makes a client's driver connect to its socket anew.
	Restart() error
	// Connected reports whether the driver has finished its handshake.
	Connected() bool
	// Up puts the port into use. The rings are valid until Down has returned.
	Up(Rings) error
	// Down returns once nothing uses the port or its rings.
	Down()
}

// Link is the control channel of one memif port.
type Link struct {
	// Device is what to attach in place of the configured device.
	Device ealargs.Device
	// Server says that the peer dials. A server's port is started once, before Run.
	Server bool

	public, private string
	cacheLine       int
	// listener is on the public socket of a server, and on the private one of a client.
	listener *net.UnixListener
	settled  chan struct{}
	settle   func()
}

// New prepares the link of a memif device, for a DPDK built with cache lines of the given size.
func New(device ealargs.Device, cacheLine int) (*Link, error) {
	role, socket := device.Get("role", "client"), device.Get("socket", "/run/memif.sock")
	if len(socket) > maxSocketName {
		return nil, fmt.Errorf("socket= has %d bytes, and Linux allows %d: choose a shorter name", len(socket), maxSocketName)
	}
	if role != "server" && role != "client" {
		return nil, fmt.Errorf("role=%s is unknown: write role=server or role=client", role)
	}
	id := rand.Text()[:16]
	l := &Link{
		Server: role == "server", public: socket, private: "@ppaxos-driver-" + id,
		cacheLine: cacheLine, settled: make(chan struct{}),
	}
	l.settle = sync.OnceFunc(func() { close(l.settled) })
	if device.Get("socket-abstract", "yes") != "no" {
		l.public = "@" + socket
	}
	l.Device = device.With("socket", strings.TrimPrefix(l.private, "@")).With("socket-abstract", "yes")
	l.Device.Name = ealargs.Memif + id

	var err error
	if l.Server {
		l.settle()
		l.listener, err = listen(l.public)
	} else {
		l.listener, err = listen(l.private)
	}
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Settled is closed once a client's first attempt has succeeded or failed. A server's always is.
func (l *Link) Settled() <-chan struct{} { return l.settled }

// Run connects the port again and again until ctx ends. It leaves the driver disconnected.
func (l *Link) Run(ctx context.Context, port Port, log *zap.Logger) {
	if l.Server {
		defer context.AfterFunc(ctx, l.Close)()
	}
	retry, lastFailure := firstRetry, ""
	for ctx.Err() == nil {
		if peer, err := l.meet(); err == nil {
			wasUp, err := l.session(ctx, peer, port, log)
			switch {
			case ctx.Err() != nil:
			case wasUp:
				log.Info("memif link is down", zap.Error(err))
				retry, lastFailure = firstRetry, ""
			case err.Error() != lastFailure:
				log.Warn("memif handshake failed", zap.Error(err))
				lastFailure = err.Error()
			}
		}
		l.settle()
		select {
		case <-ctx.Done():
		case <-time.After(retry):
		}
		if !l.Server {
			retry = min(2*retry, lastRetry)
		}
	}
}

// meet returns a connection to the peer. A second client waits in the backlog for the first to go.
func (l *Link) meet() (*net.UnixConn, error) {
	if l.Server {
		return l.listener.AcceptUnix()
	}
	return dial(l.public)
}

// reachDriver returns a connection to our own driver.
func (l *Link) reachDriver(port Port) (*net.UnixConn, error) {
	if l.Server {
		return dial(l.private)
	}
	if err := port.Restart(); err != nil {
		return nil, err
	}
	for {
		conn, err := l.listener.AcceptUnix()
		if err != nil || checkUser(conn) == nil {
			return conn, err
		}
		_ = conn.Close()
	}
}

// Close releases the link's socket. It may be called again.
func (l *Link) Close() {
	// A listener has nothing to flush, so its only error is that it is closed already.
	_ = l.listener.Close()
}
