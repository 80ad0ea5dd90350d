package memif

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"go.uber.org/zap"
)

const (
	// handshakeTimeout frees the port from a peer that connects and then hangs.
	handshakeTimeout = 10 * time.Second
	driverPoll       = 200 * time.Microsecond
	// hangUpGrace is far longer than the driver takes to finish a disconnection that it has begun.
	hangUpGrace = 500 * time.Millisecond
)

var errPeerLeft = errors.New("the peer closed its socket")

// session serves one connection to the peer. It returns why that ended, which is never nil.
func (l *Link) session(ctx context.Context, peer *net.UnixConn, port Port, log *zap.Logger) (wasUp bool, err error) {
	closePeer := func() { _ = peer.Close() }
	defer closePeer()
	defer context.AfterFunc(ctx, closePeer)()
	if isAbstract(l.public) {
		if err := checkUser(peer); err != nil {
			return false, err
		}
	}
	driver, err := l.reachDriver(port)
	if err != nil {
		return false, fmt.Errorf("reach DPDK's driver: %w", err)
	}
	shared := &layout{server: l.Server, cacheLine: l.cacheLine}
	defer func() { err = errors.Join(err, hangUp(driver, port), shared.release()) }()

	if err := l.handshake(peer, driver, port, shared); err != nil {
		return false, err
	}
	shared.rings.RX.findBuffers()
	shared.rings.TX.findBuffers()
	defer port.Down()
	if err := port.Up(shared.rings); err != nil {
		return false, err
	}
	l.settle()
	log.Info("memif link is up")

	// A connected peer has nothing left to say but goodbye.
	last, err := readMessage(peer)
	switch {
	case errors.Is(err, io.EOF):
		return true, errPeerLeft
	case err != nil:
		return true, err
	}
	last.release()
	return true, fmt.Errorf("the peer sent control message %d on a connected link", last.kind())
}

// handshake relays messages until the driver is connected. The two sides strictly take turns, and
// the server speaks first and last.
func (l *Link) handshake(peer, driver *net.UnixConn, port Port, shared *layout) error {
	deadline := time.Now().Add(handshakeTimeout)
	if err := errors.Join(peer.SetDeadline(deadline), driver.SetDeadline(deadline)); err != nil {
		return err
	}
	server, client := peer, driver
	if l.Server {
		server, client = driver, peer
	}
	connected := false
	for {
		if err := relay(server, client, func(m *message) error {
			connected = m.kind() == kindConnected
			if connected && (shared.rings.RX == nil || shared.rings.TX == nil) {
				return errors.New("the server ended the handshake early")
			}
			return nil
		}); err != nil {
			return err
		}
		if connected {
			break
		}
		if err := relay(client, server, shared.note); err != nil {
			return err
		}
	}
	// A client's driver acts on the last message in its own time, and answers nothing.
	for !port.Connected() {
		if time.Now().After(deadline) {
			return errors.New("DPDK's driver did not finish connecting")
		}
		time.Sleep(driverPoll)
	}
	return errors.Join(peer.SetDeadline(time.Time{}), driver.SetDeadline(time.Time{}))
}

func relay(from, to *net.UnixConn, inspect func(*message) error) error {
	m, err := readMessage(from)
	if err != nil {
		return err
	}
	defer m.release()
	if err := inspect(m); err != nil {
		return err
	}
	return m.writeTo(to)
}

// hangUp makes the driver disconnect, and waits until it has: it closes its end last of all.
// Closing ours at once could fail a write of the driver's, which it does not always survive.
func hangUp(driver *net.UnixConn, port Port) error {
	if err := driver.CloseWrite(); err != nil {
		return errors.Join(err, driver.Close())
	}
	// The driver's close shows as the end of the stream or as a reset. It does not show at all while a
	// child process holds the socket, which the driver lets children inherit.
	for {
		wasDown := !port.Connected()
		if err := driver.SetDeadline(time.Now().Add(hangUpGrace)); err != nil {
			return errors.Join(err, driver.Close())
		}
		if _, err := io.Copy(io.Discard, driver); wasDown || !errors.Is(err, os.ErrDeadlineExceeded) {
			return driver.Close()
		}
	}
}
