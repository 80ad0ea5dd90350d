package gateway

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// Requests are read here and not by redcon, whose reader puts no bound on a request and trusts the
// lengths in it.

const (
	// readBufferSize bounds an inline command, and how much of a pipeline makes one batch.
	readBufferSize = 64 << 10
	// Until it has authenticated, a client may send only what Redis would take from it.
	guestArguments, guestArgumentBytes = 10, 16 << 10
	// Past these a request is a protocol error. Below them, one that is too large is skipped.
	protocolArguments, protocolArgumentBytes = 1<<31 - 1, 512 << 20
	maxArguments                             = 2*kvcmd.MaxOperations + 1
)

// protocolError is input after which the stream cannot be followed.
type protocolError string

func (e protocolError) Error() string { return "Protocol error: " + string(e) }

// refusal is a request that was read or skipped whole and will not run. Its text is the reply.
type refusal string

func (r refusal) Error() string { return string(r) }

var (
	errArgumentTooLarge = refusal("ERR " + kvcmd.ErrValueTooLarge.Error())
	errRequestTooLarge  = refusal(fmt.Sprintf("ERR command is longer than %d bytes or %d arguments", kvcmd.MaxParcel, maxArguments))
)

// readRequest returns the next request's arguments, in memory of their own. An empty request has none.
// With a refusal come those that were read before it.
func readRequest(in *bufio.Reader, authenticated bool) ([][]byte, error) {
	line, err := readLine(in, "too big inline request")
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(line, []byte("*")) {
		return splitInline(line)
	}
	count, ok := kvcmd.ParseInteger(line[1:])
	switch {
	case !ok || count > protocolArguments:
		return nil, protocolError("invalid multibulk length")
	case !authenticated && count > guestArguments:
		return nil, protocolError("unauthenticated multibulk length")
	}
	return readArguments(in, int(max(count, 0)), authenticated)
}

func readArguments(in *bufio.Reader, count int, authenticated bool) ([][]byte, error) {
	args, total := make([][]byte, 0, min(count, 32)), 0
	var refused error
	for range count {
		length, err := readLength(in, authenticated)
		if err != nil {
			return nil, err
		}
		switch total += length; {
		case refused != nil:
		case length > kvcmd.MaxValue:
			refused = errArgumentTooLarge
		case total > kvcmd.MaxParcel || (count > maxArguments && len(args) > 0):
			refused = errRequestTooLarge
		}
		if refused != nil {
			if _, err := in.Discard(length + len("\r\n")); err != nil {
				return nil, err
			}
			continue
		}
		arg := make([]byte, length+len("\r\n"))
		if _, err := io.ReadFull(in, arg); err != nil {
			return nil, err
		}
		if string(arg[length:]) != "\r\n" {
			return nil, protocolError("bulk string is longer than its stated length")
		}
		args = append(args, arg[:length:length])
	}
	return args, refused
}

func readLength(in *bufio.Reader, authenticated bool) (int, error) {
	line, err := readLine(in, "too big bulk count string")
	if err != nil {
		return 0, err
	}
	if !bytes.HasPrefix(line, []byte("$")) {
		return 0, protocolError(fmt.Sprintf("expected '$', got '%.1s'", line))
	}
	length, ok := kvcmd.ParseInteger(line[1:])
	switch {
	case !ok || length < 0 || length > protocolArgumentBytes:
		return 0, protocolError("invalid bulk length")
	case !authenticated && length > guestArgumentBytes:
		return 0, protocolError("unauthenticated bulk length")
	}
	return int(length), nil
}

// hasUnread reports whether bytes have arrived that nobody has read.
func hasUnread(socket *net.TCPConn) (unread bool) {
	if raw, err := socket.SyscallConn(); err == nil {
		// A closed socket has none.
		_ = raw.Control(func(descriptor uintptr) {
			count, _, err := syscall.Recvfrom(int(descriptor), make([]byte, 1), syscall.MSG_PEEK|syscall.MSG_DONTWAIT)
			unread = err == nil && count > 0
		})
	}
	return unread
}

// readLine returns a line without its ending, valid until the next read.
func readLine(in *bufio.Reader, tooLong protocolError) ([]byte, error) {
	line, err := in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, tooLong
	}
	return bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r")), err
}
