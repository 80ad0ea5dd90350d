// Package gateway serves the key-value store over the Redis protocol.
//
// Each Redis command becomes a list of key-value operations. The commands that a client has
// pipelined are joined into one list, so they keep their order and cost one round of agreement.
//
// A request goes from reader.go to session.go, which finds its row in commands.go and has it translated
// into a call. batch.go joins calls, backend.go runs them on the cluster, and each call renders its own
// reply. Scripts take another way: eval.go makes the call, jobs.go schedules it and attempt.go runs it.
package gateway

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/kv/script"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// Defaults of Options.
const (
	// DefaultTimeout is below that of the common clients, some of which send a command again when theirs ends.
	DefaultTimeout        = 2 * time.Second
	DefaultMaxConnections = 1024
)

const (
	// longestPassword keeps AUTH within what an unauthenticated client may send.
	longestPassword = 1024
	acceptPause     = 50 * time.Millisecond
	// shutdownGrace, beside the timeout, is for a script to end and for the last replies to leave.
	shutdownGrace = script.MaxTime + time.Second
)

// ErrNeedsPassword is an address that other hosts can reach, given without a password.
var ErrNeedsPassword = errors.New("an address that is not loopback needs a password")

// Options configures a Server.
type Options struct {
	Address string
	// Store runs the commands.
	Store kv.Submitter
	// Password may be empty on loopback.
	Password []byte
	// TLS, if set, is required of every client.
	TLS *tls.Config
	// Timeout bounds the wait for the cluster's reply to one batch.
	Timeout        time.Duration
	MaxConnections int
	Log            *zap.Logger
}

// Server is a listening gateway.
type Server struct {
	options  Options
	listener *net.TCPListener
	// password is a digest, so that comparing it takes the same time for any length.
	password *[sha256.Size]byte
	backend  backend
	cursors  cursorTable
	scripts  scriptCache
	jobs     jobQueues
	census   census
	health   health
	// interpreters has an element for each script that is running.
	interpreters chan struct{}
	// loginTime is how long a client has to authenticate, and stallTime to take more of its replies.
	loginTime, stallTime time.Duration

	started                       time.Time
	stopping                      atomic.Bool
	connections, lastID, commands atomic.Int64
	// unsent is the bytes of replies that wait for all the clients together.
	unsent atomic.Int64
}

// Listen binds the address. Call Serve next, which releases it.
func Listen(options Options) (*Server, error) {
	if options.Timeout < 0 || options.MaxConnections < 0 {
		return nil, errors.New("the timeout and the connection limit must be positive")
	}
	if len(options.Password) > longestPassword {
		return nil, fmt.Errorf("the password is longer than %d bytes", longestPassword)
	}
	address, err := net.ResolveTCPAddr("tcp", options.Address)
	if err != nil {
		return nil, err
	}
	s := &Server{options: options, started: time.Now(), loginTime: 10 * time.Second, stallTime: time.Minute}
	s.options.Timeout = cmp.Or(options.Timeout, DefaultTimeout)
	s.options.MaxConnections = cmp.Or(options.MaxConnections, DefaultMaxConnections)
	s.options.Log = cmp.Or(options.Log, zap.NewNop())
	s.options.Password, s.interpreters = nil, make(chan struct{}, maxInterpreters)
	s.backend.store, s.backend.timeout = options.Store, s.options.Timeout
	if len(options.Password) > 0 {
		s.password = new(sha256.Sum256(options.Password))
	} else if !address.IP.IsLoopback() {
		return nil, fmt.Errorf("listen on %q: %w", options.Address, ErrNeedsPassword)
	}
	if s.listener, err = net.ListenTCP("tcp", address); err != nil {
		return nil, err
	}
	return s, nil
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() *net.TCPAddr { return s.listener.Addr().(*net.TCPAddr) }

// Serve answers clients until ctx ends, and then finishes the commands that it has read.
func (s *Server) Serve(ctx context.Context) {
	var sessions sync.WaitGroup
	defer func() {
		s.stopping.Store(true)
		sessions.Wait()
		s.jobs.runners.Wait()
		s.census.counters.Wait()
	}()
	context.AfterFunc(ctx, func() { _ = s.listener.Close() })
	for failing := false; ; {
		conn, err := s.listener.AcceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			// The process is out of file descriptors, say, until some client leaves.
			if !failing {
				s.options.Log.Warn("cannot accept connections", zap.Error(err))
			}
			time.Sleep(acceptPause)
		case s.connections.Load() >= int64(s.options.MaxConnections):
			s.turnAway(conn)
		default:
			s.connections.Add(1)
			sessions.Go(func() {
				defer s.connections.Add(-1)
				serveSession(ctx, s, conn)
			})
		}
		failing = err != nil
	}
}

// turnAway cannot block: a new socket has room for its one line.
func (s *Server) turnAway(conn net.Conn) {
	if s.options.TLS == nil {
		_, _ = conn.Write([]byte("-ERR max number of clients reached\r\n"))
	}
	_ = conn.Close()
}

// accepts checks a login. As in Redis, the only user is "default".
func (s *Server) accepts(user, password []byte) bool {
	offered := sha256.Sum256(password)
	return string(user) == "default" && (s.password == nil || subtle.ConstantTimeCompare(offered[:], s.password[:]) == 1)
}
