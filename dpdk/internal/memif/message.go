package memif

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"

	"golang.org/x/sys/unix"
)

// The kinds of control message that the relay looks into.
const (
	kindAddRegion  = 4
	kindAddRing    = 5
	kindConnect    = 6
	kindConnected  = 7
	kindDisconnect = 8
)

const messageSize = 128

// message is one control message, with the descriptor that came with it or -1.
type message struct {
	data [messageSize]byte
	fd   int
	// kept says that the descriptor has a new owner.
	kept bool
}

func (m *message) kind() uint16 { return binary.LittleEndian.Uint16(m.data[:]) }
func (m *message) body() []byte { return m.data[2:] }

// readMessage returns the next message. A disconnect message is an error that gives its reason.
func readMessage(conn *net.UnixConn) (*message, error) {
	m := &message{fd: -1}
	control := make([]byte, unix.CmsgSpace(4))
	size, controlSize, _, _, err := conn.ReadMsgUnix(m.data[:], control)
	if err != nil {
		return nil, err
	}
	if attached, err := unix.ParseSocketControlMessage(control[:controlSize]); err == nil && len(attached) > 0 {
		fds, _ := unix.ParseUnixRights(&attached[0])
		for _, fd := range fds {
			m.release()
			m.fd = fd
		}
	}
	switch {
	case size == 0:
		err = io.EOF
	case size != messageSize:
		err = fmt.Errorf("a control message has %d bytes, not %d", size, messageSize)
	case m.kind() == kindDisconnect:
		reason, _, _ := bytes.Cut(m.body()[4:], []byte{0})
		err = fmt.Errorf("disconnected: %q", reason)
	default:
		return m, nil
	}
	m.release()
	return nil, err
}

func (m *message) writeTo(conn *net.UnixConn) error {
	var control []byte
	if m.fd >= 0 {
		control = unix.UnixRights(m.fd)
	}
	_, _, err := conn.WriteMsgUnix(m.data[:], control, nil)
	return err
}

func (m *message) release() {
	if m.fd >= 0 && !m.kept {
		// Nothing was written through it, so closing cannot lose anything.
		_ = unix.Close(m.fd)
	}
}
