// Package transfer moves a replica's data over the admin connection: checkpoints to a peer that has
// fallen behind, and cuts, which are snapshots at an agreed log position, to an operator.
package transfer

import (
	"io"
	"net/http"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// maxCuts bounds the checkpoints and cuts that a replica holds open: one for each peer, and two more.
const maxCuts = cluster.MaxReplicas + 1

const tooManyCuts = "too many checkpoints, backups and comparisons are running"

// A receiver that can resume says so with a query parameter, and a sender that can answers with the
// transfer's id. Either end of an older version ignores the other's part.
const (
	resumableParameter = "resumable"
	transferHeader     = "Ppaxos-Transfer"
	sizeHeader         = "Ppaxos-Size"
)

// readers is the roles that may have a replica's data.
var readers = []credentials.Role{credentials.Replica, credentials.Operator}

// Sizer estimates the length of a cut's stream, which is known only once it has been read.
type Sizer func(*engine.Cut) uint64

// source is the sending end.
type source struct {
	server   *server.Server
	engine   *engine.Engine
	size     Sizer
	requests chan struct{}
	outgoing *outgoing
}

// Serve adds the endpoints for checkpoints and cuts to a replica's server.
func Serve(on *server.Server, e *engine.Engine, size Sizer) {
	s := &source{server: on, engine: e, size: size, requests: make(chan struct{}, maxCuts), outgoing: newOutgoing(on)}
	on.Handle("POST /v1/checkpoint", readers, s.bounded(s.checkpoint))
	on.Handle("POST /v1/cuts/{id}/digests", server.Operators, s.bounded(s.atCut(s.sendDigests)))
	on.Handle("POST /v1/cuts/{id}/stream", server.Operators, s.bounded(s.atCut(s.sendStream)))
	on.Handle("POST /v1/cuts/{id}/propose", server.Operators, s.proposeCut)
}

func (s *source) bounded(serve server.Handler) server.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		select {
		case s.requests <- struct{}{}:
			defer func() { <-s.requests }()
			return serve(w, r)
		default:
			return s.server.Overloaded(tooManyCuts)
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
	return s.outgoing.answer(w, r, cut, s.size(cut))
}
