package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

// loopTimeout is how long a switch's loop may take to get to a question.
const loopTimeout = 3 * time.Second

// Switch is what the server needs of a software switch.
type Switch struct {
	// Coordinator is nil unless the switch is a leader.
	Coordinator *coordinator.Coordinator
	// OnLoop runs a function on the switch's own goroutine and waits for it.
	OnLoop func(context.Context, func()) error
	// Fault returns why the vote log cannot be written, or nil. Any goroutine may call it.
	Fault func() error
}

// ServeSwitch starts the admin server of a software switch.
func ServeSwitch(options Options, node Switch) (*Server, error) {
	self, err := options.Cluster.Switch(options.Name)
	if err != nil {
		return nil, err
	}
	s := newServer(options, node.describe)
	if node.Coordinator != nil {
		s.handle("POST /v1/leader", operators, command(s, node, node.Coordinator.Prefer))
		s.handle("POST /v1/reform", operators, command(s, node, func(replicas []string) error {
			return node.Coordinator.ReformWithout(replicas, time.Now())
		}))
	}
	return s.listen(&self.Node)
}

func (node Switch) describe(ctx context.Context, status *NodeStatus) {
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
		status.Fault = err.Error()
	}
	if status.Coordinator = view; view != nil {
		status.Waiting = view.Waiting
	}
}

// command serves an operator's order to the coordinator. The request's body is its argument in JSON.
func command[Argument any](s *Server, node Switch, run func(Argument) error) handler {
	return func(_ http.ResponseWriter, r *http.Request) error {
		var argument Argument
		if err := json.NewDecoder(r.Body).Decode(&argument); err != nil {
			return &refusal{http.StatusBadRequest, "the request is malformed: " + err.Error()}
		}
		refused, err := onLoop(r.Context(), node, func() error { return run(argument) })
		if err != nil {
			return err
		}
		if refused == nil {
			s.options.Log.Info("operator command", zap.String("path", r.URL.Path), zap.Any("argument", argument))
		}
		return refused
	}
}

// onLoop passes the result through a channel, because ask may still run after a timeout.
func onLoop[T any](ctx context.Context, node Switch, ask func() T) (answer T, err error) {
	ctx, cancel := context.WithTimeout(ctx, loopTimeout)
	defer cancel()
	answers := make(chan T, 1)
	if err := node.OnLoop(ctx, func() { answers <- ask() }); err != nil {
		return answer, fmt.Errorf("the packet loop does not respond: %w", err)
	}
	return <-answers, nil
}
