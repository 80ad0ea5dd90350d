// Package switchapi is the admin server of a software switch.
package switchapi

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

// Switch is what the server needs of a software switch.
type Switch struct {
	// Coordinator is nil unless the switch is a leader.
	Coordinator *coordinator.Coordinator
	// OnLoop runs a function on the switch's own goroutine and waits for it.
	OnLoop func(context.Context, func()) error
	// Fault returns why the vote log cannot be written, or nil. Any goroutine may call it.
	Fault func() error
	// Waiting, unless nil, returns why the acceptors do not vote yet, or "". Any goroutine may call it.
	Waiting func() string
}

// Serve starts the admin server of a software switch.
func Serve(options server.Options, node Switch) (*server.Server, error) {
	self, err := options.Cluster.Switch(options.Name)
	if err != nil {
		return nil, err
	}
	s := server.New(options, node.describe)
	if node.Coordinator != nil {
		s.Handle("POST /v1/leader", server.Operators, command(s, node, node.Coordinator.Prefer))
		s.Handle("POST /v1/reform", server.Operators, command(s, node, func(replicas []string) error {
			return node.Coordinator.ReformWithout(replicas, time.Now())
		}))
	}
	return s.Listen(&self.Node)
}

func (node Switch) describe(ctx context.Context, d *server.Description) {
	if d.Fault != "" {
		// The loop is most likely waiting for the hung disk.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, 100*time.Millisecond)
		defer cancel()
	}
	view, err := onLoop(ctx, node, func() *coordinator.Status {
		if node.Coordinator == nil {
			return nil
		}
		return new(node.Coordinator.Status())
	})
	if err == nil {
		err = node.Fault()
	}
	if err != nil {
		d.Fault = cmp.Or(d.Fault, err.Error())
	}
	if view != nil {
		d.Coordinator, d.Waiting = view, view.Waiting
		d.Measure = func(out metrics.Sink) { measure(out, view) }
	}
	if node.Waiting != nil {
		d.Waiting = cmp.Or(node.Waiting(), d.Waiting)
	}
}

// command serves an operator's order to the coordinator. The request's body is its argument in JSON.
func command[Argument any](s *server.Server, node Switch, run func(Argument) error) server.Handler {
	return func(_ http.ResponseWriter, r *http.Request) error {
		var argument Argument
		if err := json.NewDecoder(r.Body).Decode(&argument); err != nil {
			return &status.Refusal{Code: http.StatusBadRequest, Reason: "the request is malformed: " + err.Error()}
		}
		refused, err := onLoop(r.Context(), node, func() error { return run(argument) })
		if err != nil {
			return err
		}
		if refused == nil {
			s.Log().Info("operator command", zap.String("path", r.URL.Path), zap.Any("argument", argument))
		}
		return refused
	}
}

// onLoop passes the result through a channel, because ask may still run after a timeout.
func onLoop[T any](ctx context.Context, node Switch, ask func() T) (answer T, err error) {
	ctx, cancel := context.WithTimeout(ctx, status.LoopTimeout)
	defer cancel()
	answers := make(chan T, 1)
	if err := node.OnLoop(ctx, func() { answers <- ask() }); err != nil {
		return answer, fmt.Errorf("the packet loop does not respond: %w", err)
	}
	return <-answers, nil
}
