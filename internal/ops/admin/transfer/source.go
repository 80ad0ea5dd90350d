// Package transfer moves a replica's data over the admin connection: checkpoints to a peer that has
// fallen behind, and cuts, which are snapshots at an agreed log position, to an operator.
package transfer

import (
	"io"
	"net/http"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// maxCuts bounds the checkpoints and cuts that a replica holds open: one for each peer, and two more.
const maxCuts = cluster.MaxReplicas + 1

// source is the sending end.
type source struct {
	server *server.Server
	engine *engine.Engine
	cuts   chan struct{}
}

// Serve adds the endpoints for checkpoints and cuts to a replica's server.
func Serve(on *server.Server, e *engine.Engine) {
	s := &source{server: on, engine: e, cuts: make(chan struct{}, maxCuts)}
	on.Handle("POST /v1/checkpoint", []credentials.Role{credentials.Replica, credentials.Operator}, s.bounded(s.checkpoint))
	on.Handle("POST /v1/cuts/{id}/digests", server.Operators, s.bounded(s.atCut(sendDigests)))
	on.Handle("POST /v1/cuts/{id}/stream", server.Operators, s.bounded(s.atCut(sendStream)))
	on.Handle("POST /v1/cuts/{id}/propose", server.Operators, s.proposeCut)
}

func (s *source) bounded(serve server.Handler) server.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		select {
		case s.cuts <- struct{}{}:
			defer func() { <-s.cuts }()
			return serve(w, r)
		default:
			return s.server.Overloaded("too many checkpoints, backups and comparisons are running")
		}
	}
}

func (s *source) checkpoint(w http.ResponseWriter, r *http.Request) error {
	request, err := io.ReadAll(r.Body)
	if err != nil {
		return &status.Refusal{Code: http.StatusBadRequest, Reason: err.Error()}
	}
	cut, err := s.engine.Checkpoint(request)
	if err != nil {
		return err
	}
	defer cut.Release()
	_, err = cut.WriteTo(server.Stream{Response: w})
	s.abortOn(err, r)
	return nil
}

// abortOn breaks the connection of an answer that has begun, so that it cannot be taken for a whole one.
func (s *source) abortOn(err error, r *http.Request) {
	if err != nil {
		s.server.Log().Warn("a transfer failed", zap.String("peer", r.RemoteAddr), zap.Error(err))
		panic(http.ErrAbortHandler)
	}
}
