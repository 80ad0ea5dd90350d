package gateway

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"
)

// session is one client's connection.
type session struct {
	server *Server
	socket *net.TCPConn
	// conn is the socket, or TLS over it.
	conn   net.Conn
	outbox *outbox
	reply  replyBuffer
	// batch has the commands that were read but have not run.
	batch []call
	// multi is the open transaction, or nil.
	multi   *transaction
	watched watchList
	// overdue says that a command has timed out. Those that the client sent before it heard so then fail at
	// once: were each to wait in turn, the client would give up on its pipeline and send it again.
	// moreOverdue says that some of them are still in the socket.
	overdue, moreOverdue bool

	id                    int64
	name                  []byte
	authenticated, ending bool
}

func serveSession(ctx context.Context, server *Server, socket *net.TCPConn) {
	s := &session{
		server: server, socket: socket, conn: socket,
		id: server.lastID.Add(1), authenticated: server.password == nil,
	}
	if server.options.TLS != nil {
		s.conn = tls.Server(socket, server.options.TLS)
	}
	defer func() { _ = s.conn.Close() }()
	if !s.authenticated && s.conn.SetDeadline(time.Now().Add(server.loginTime)) != nil {
		return
	}
	defer context.AfterFunc(ctx, func() {
		_ = socket.CloseRead()
		time.AfterFunc(server.options.Timeout+shutdownGrace, func() { _ = socket.Close() })
	})()

	s.outbox = newOutbox(s.conn, server.stallTime, &server.unsent)
	var writer sync.WaitGroup
	writer.Go(s.outbox.run)
	defer writer.Wait()
	defer s.outbox.close()
	s.readRequests(bufio.NewReaderSize(readerFunc(func(buffer []byte) (int, error) {
		// A batch is whatever arrived together, so a lone command never waits for company.
		if s.flush(); s.ending || ctx.Err() != nil {
			return 0, net.ErrClosed
		}
		s.overdue = s.overdue && s.moreOverdue
		return s.conn.Read(buffer)
	}), readBufferSize))
	s.flush()
}

type readerFunc func(buffer []byte) (int, error)

func (read readerFunc) Read(buffer []byte) (int, error) { return read(buffer) }

func (s *session) readRequests(in *bufio.Reader) {
	for !s.ending {
		args, err := readRequest(in, s.authenticated)
		if refused, ok := errors.AsType[refusal](err); ok {
			s.refuseRequest(args, refused)
		} else if _, ok := errors.AsType[protocolError](err); ok {
			s.enqueue(failure("ERR " + err.Error()))
			return
		} else if err != nil {
			return
		} else if len(args) > 0 {
			s.dispatch(args)
		}
	}
}

// dispatch makes Redis's checks in Redis's order.
func (s *session) dispatch(args [][]byte) {
	s.server.commands.Add(1)
	name := keyword(args[0])
	spec, known := commands[name]
	var problem string
	switch {
	case name == "post" || name == "host:":
		// A web page can make a browser send HTTP to loopback, with commands in the body.
		s.ending = true
		return
	case !known:
		problem = unknownCommand(name, args)
	case !spec.takes(len(args)):
		problem = wrongArity(name)
	case !s.authenticated && !spec.has(beforeLogin):
		problem = "NOAUTH Authentication required."
	default:
		s.accept(spec, args)
		return
	}
	if name == "exec" {
		s.multi, s.watched = nil, watchList{}
		problem = "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(problem, "ERR ")
	}
	s.refuse(problem)
}

func (s *session) accept(spec command, args [][]byte) {
	switch translated := spec.prepare(s, args); {
	case translated.refused != "":
		s.refuseRequest(args, translated.refused)
	case s.multi != nil && !spec.has(neverQueued):
		s.queue(translated, args)
	default:
		s.enqueue(translated)
	}
}

// refuseRequest is refuse for a request that may be a WATCH, without which no transaction may then run.
func (s *session) refuseRequest(args [][]byte, refused refusal) {
	if len(args) > 0 && keyword(args[0]) == "watch" {
		s.watched.failed = true
	}
	s.refuse(string(refused))
}

// refuse answers a command that cannot run, which dooms the transaction that it is in.
func (s *session) refuse(message string) {
	if s.multi != nil {
		*s.multi = transaction{doomed: true}
	}
	s.enqueue(failure(message))
}

// keyword returns a command's name or option in lower case. Unlike bytes.ToLower it changes only
// ASCII, and it cuts what is too long to be one.
func keyword(arg []byte) string {
	var lower [32]byte
	length := copy(lower[:], arg)
	for i, letter := range lower[:length] {
		if 'A' <= letter && letter <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return string(lower[:length])
}

func wrongArity(name string) string {
	return "ERR wrong number of arguments for '" + name + "' command"
}

// quoted bounds the client's text in an error, as Redis does.
const quoted = 128

func unknownCommand(name string, args [][]byte) string {
	if reason := leftOut[name]; reason != "" {
		return fmt.Sprintf("ERR unknown command '%s': %s", args[0], reason)
	}
	var listed []byte
	for _, arg := range args[1:] {
		if len(listed) >= quoted {
			break
		}
		listed = fmt.Appendf(listed, "'%s' ", printable(arg, quoted-len(listed)))
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", printable(args[0], quoted), listed)
}

// printable cuts text for an error, which clients show unescaped, and blanks its control characters.
func printable(text []byte, limit int) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || (r >= 0x7f && r < 0xa0) {
			return ' '
		}
		return r
	}, string(text[:min(len(text), limit)]))
}
