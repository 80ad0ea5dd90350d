// Package server is a node's admin listener: HTTP over mutual TLS, with a list of roles for each
// endpoint, and the pages that every kind of node has.
package server

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/pprof"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
)

// Bounds of a server.
const (
	maxConnections = 256
	maxRequestSize = 64 << 10
	// requestTimeout covers the TLS handshake, and again the reading of a request.
	requestTimeout = 10 * time.Second
	// writeStall is how long a peer may leave a response unread.
	writeStall = 30 * time.Second
)

// Options is what every kind of node gives its server.
type Options struct {
	Cluster *cluster.Config
	Name    string
	// Log may be nil.
	Log *zap.Logger
	// Counters returns each part's counters. Any goroutine may call them.
	Counters  map[string]func() map[string]uint64
	Latencies map[string]*latency.Histogram
	// Watchdog looks after the node's directories. It is nil if there are none.
	Watchdog *datadir.Watchdog
}

// Server is a node's admin listener.
type Server struct {
	options Options
	mux     http.ServeMux
	http    http.Server
	// describe adds what only the kind of node knows to its status.
	describe func(context.Context, *Description)
	counters map[string]*patientCounters
	expires  time.Time
	closing  []func()
	events   counters.Set[event]
	stop     context.CancelFunc
	// running counts the accept loop and the connections, whose handlers end before they do.
	running     sync.WaitGroup
	connections atomic.Int32
}

type event uint8

const (
	dropHandshake event = iota
	dropForbidden
	dropOverload
)

var eventNames = []string{dropHandshake: "drop_handshake", dropForbidden: "drop_forbidden", dropOverload: "drop_overload"}

var (
	anyone = []credentials.Role{credentials.Operator, credentials.Monitor, credentials.Replica, credentials.Switch}
	// Operators is the list of roles for an endpoint that changes something or shows data.
	Operators = []credentials.Role{credentials.Operator}
)

// New makes a server with the common pages. It serves once Listen is called.
func New(options Options, describe func(context.Context, *Description)) *Server {
	if options.Log == nil {
		options.Log = zap.NewNop()
	}
	if options.Watchdog == nil {
		options.Watchdog = datadir.NewWatchdog()
	}
	s := &Server{options: options, describe: describe, events: counters.New[event](eventNames), counters: map[string]*patientCounters{}}
	for part, read := range options.Counters {
		s.counters[part] = &patientCounters{source: read}
	}
	s.Handle("GET /v1/status", anyone, func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("Content-Type", "application/json")
		return json.NewEncoder(w).Encode(s.status(r.Context()))
	})
	s.Handle("GET /healthz", anyone, func(w http.ResponseWriter, r *http.Request) error {
		return answerCheck(w, s.status(r.Context()).Fault)
	})
	s.Handle("GET /readyz", anyone, func(w http.ResponseWriter, r *http.Request) error {
		return answerCheck(w, s.status(r.Context()).Problem())
	})
	s.Handle("GET /metrics", anyone, infallible(metrics.Handler(s.measure).ServeHTTP))
	return s
}

func answerCheck(w http.ResponseWriter, problem string) error {
	if problem != "" {
		return &status.Refusal{Code: http.StatusServiceUnavailable, Reason: problem}
	}
	_, err := io.WriteString(w, "ok\n")
	return err
}

// Handler serves a request. An error that is no status.Refusal is a conflict with the node's state.
type Handler func(http.ResponseWriter, *http.Request) error

func infallible(serve http.HandlerFunc) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		serve(w, r)
		return nil
	}
}

// Handle is the only way to add an endpoint, so none can be without a list of roles.
func (s *Server) Handle(pattern string, roles []credentials.Role, serve Handler) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		if role := credentials.RoleOf(r.TLS); !slices.Contains(roles, role) {
			s.events.Inc(dropForbidden)
			http.Error(w, fmt.Sprintf("this needs one of the roles %q, and the certificate has %q", roles, role), http.StatusForbidden)
			return
		}
		r.Body = http.MaxBytesReader(w, r.Body, maxRequestSize)
		if err := serve(w, r); err != nil {
			refused := &status.Refusal{Code: http.StatusConflict}
			errors.As(err, &refused)
			http.Error(w, err.Error(), refused.Code)
		}
	})
}

// Listen starts to serve at the node's admin address.
func (s *Server) Listen(node *cluster.Node) (*Server, error) {
	if node.Pprof {
		s.Handle("GET /debug/pprof/", Operators, infallible(pprof.Index))
		s.Handle("GET /debug/pprof/profile", Operators, infallible(pprof.Profile))
		s.Handle("GET /debug/pprof/trace", Operators, infallible(pprof.Trace))
	}
	security, err := credentials.ServerTLS(s.options.Cluster.Credentials, node.Name)
	if err != nil {
		return nil, err
	}
	s.expires = credentials.Expiry(security)
	ctx, stop := context.WithCancel(context.Background())
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", node.Admin.String())
	if err != nil {
		stop()
		return nil, fmt.Errorf("admin address of %s: %w: set admin to a free port on one of this host's kernel addresses", node.Name, err)
	}
	s.stop = stop
	s.http = http.Server{
		Handler:           &s.mux,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnState:         s.track,
		ErrorLog:          log.New(errorLog{s}, "", 0),
		MaxHeaderBytes:    maxRequestSize,
		ReadHeaderTimeout: requestTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      writeStall,
		IdleTimeout:       2 * time.Minute,
	}
	s.running.Go(func() {
		if err := s.http.Serve(tls.NewListener(listener, security)); !errors.Is(err, http.ErrServerClosed) {
			s.options.Log.Error("the admin listener failed", zap.Error(err))
		}
	})
	return s, nil
}

func (s *Server) track(connection net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.running.Add(1)
		if s.connections.Add(1) > maxConnections {
			s.events.Inc(dropOverload)
			_ = connection.Close()
		}
	case http.StateClosed, http.StateHijacked:
		s.connections.Add(-1)
		s.running.Done()
	case http.StateActive, http.StateIdle:
	}
}

// errorLog counts failed handshakes and keeps them out of the log, which strangers could fill.
type errorLog struct{ server *Server }

func (e errorLog) Write(line []byte) (int, error) {
	level, text := zap.WarnLevel, strings.TrimSpace(string(line))
	if strings.Contains(text, "TLS handshake error") {
		e.server.events.Inc(dropHandshake)
		level = zap.DebugLevel
	}
	e.server.options.Log.Log(level, "admin connection failed", zap.String("cause", text))
	return len(line), nil
}

// Close ends every request, and returns when their handlers have released what they held.
func (s *Server) Close() error {
	s.stop()
	err := s.http.Close()
	s.running.Wait()
	for _, release := range s.closing {
		release()
	}
	return err
}

// AfterClose has Close call release once no request is left. Call it before Listen.
func (s *Server) AfterClose(release func()) { s.closing = append(s.closing, release) }

// Log returns the node's logger, which is never nil.
func (s *Server) Log() *zap.Logger { return s.options.Log }

// Overloaded counts a request that found no room, and returns the refusal for it.
func (s *Server) Overloaded(reason string) error {
	s.events.Inc(dropOverload)
	return &status.Refusal{Code: http.StatusTooManyRequests, Reason: reason}
}
