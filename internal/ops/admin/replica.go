package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// maxCuts bounds the checkpoints and cuts that a replica holds open: one for each peer, and two more.
const maxCuts = cluster.MaxReplicas + 1

// usualLag is how far a working replica may trail under load, even where the window is smaller.
const usualLag = 16384

type replicaServer struct {
	*Server
	engine *engine.Engine
	cuts   chan struct{}
}

// ServeReplica starts the admin server of a replica.
func ServeReplica(options Options, e *engine.Engine) (*Server, error) {
	self, err := options.Cluster.Replica(options.Name)
	if err != nil {
		return nil, err
	}
	s := &replicaServer{engine: e, cuts: make(chan struct{}, maxCuts)}
	s.Server = newServer(options, s.describeReplica)
	s.handle("POST /v1/checkpoint", []credentials.Role{credentials.Replica, credentials.Operator}, s.bounded(s.checkpoint))
	s.handle("POST /v1/cuts/{id}/digests", operators, s.bounded(s.atCut(sendDigests)))
	s.handle("POST /v1/cuts/{id}/stream", operators, s.bounded(s.atCut(sendStream)))
	s.handle("POST /v1/cuts/{id}/propose", operators, s.proposeCut)
	return s.listen(&self.Node)
}

func (s *replicaServer) describeReplica(_ context.Context, status *NodeStatus) {
	own := s.engine.Status()
	status.Fault, status.Replica = own.Fault, &ReplicaStatus{Epoch: own.Epoch}
	var worstLag uint64
	for _, log := range own.Logs {
		progress := Progress{Applied: log.Applied, Durable: log.Durable, Lag: log.Frontier - log.Applied}
		status.Replica.Logs, worstLag = append(status.Replica.Logs, progress), max(worstLag, progress.Lag)
	}
	switch {
	case own.Joining:
		status.Waiting = "joining: it rebuilds its data from the other replicas"
	case !own.Formed:
		status.Waiting = "waiting for the cluster to form"
	case worstLag > uint64(max(s.options.Cluster.RingSize, usualLag)):
		status.Waiting = fmt.Sprintf("catching up: it is %d instances behind", worstLag)
	}
}

func (s *replicaServer) bounded(serve handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		select {
		case s.cuts <- struct{}{}:
			defer func() { <-s.cuts }()
			return serve(w, r)
		default:
			s.events.Inc(dropOverload)
			return &refusal{http.StatusTooManyRequests, "too many checkpoints, backups and comparisons are running"}
		}
	}
}

func (s *replicaServer) checkpoint(w http.ResponseWriter, r *http.Request) error {
	request, err := io.ReadAll(r.Body)
	if err != nil {
		return &refusal{http.StatusBadRequest, err.Error()}
	}
	cut, err := s.engine.Checkpoint(request)
	if err != nil {
		return err
	}
	defer cut.Release()
	_, err = cut.WriteTo(stream{w})
	s.abortOn(err, r)
	return nil
}

// abortOn breaks the connection of an answer that has begun, so that it cannot be taken for a whole one.
func (s *replicaServer) abortOn(err error, r *http.Request) {
	if err != nil {
		s.options.Log.Warn("a transfer failed", zap.String("peer", r.RemoteAddr), zap.Error(err))
		panic(http.ErrAbortHandler)
	}
}

// stream is a response that may last, as long as its reader keeps up. It holds nothing back.
type stream struct{ response http.ResponseWriter }

func (s stream) Write(data []byte) (int, error) {
	control := http.NewResponseController(s.response)
	if err := control.SetWriteDeadline(time.Now().Add(writeStall)); err != nil {
		return 0, err
	}
	written, err := s.response.Write(data)
	if err != nil {
		return written, err
	}
	return written, control.Flush()
}

// FetchCheckpoint has the named replica's engine install a checkpoint from the peer with that index.
func FetchCheckpoint(ctx context.Context, config *cluster.Config, name string, peer int, e *engine.Engine) error {
	client, err := NewClient(config, credentials.NodeFile(name))
	if err != nil {
		return err
	}
	defer client.Close()
	from := config.Replicas[peer].Name
	body, err := client.open(ctx, http.MethodPost, from, "/v1/checkpoint", e.CheckpointRequest())
	if err == nil {
		err = errors.Join(e.Install(body), body.Close())
	}
	if err != nil {
		return fmt.Errorf("checkpoint from %s: %w", from, err)
	}
	return nil
}
