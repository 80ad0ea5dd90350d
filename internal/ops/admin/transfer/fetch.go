package transfer

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/client"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// FetchCheckpoint has the named replica's engine install a checkpoint from the peer with that index.
func FetchCheckpoint(ctx context.Context, config *cluster.Config, name string, peer int, e *engine.Engine) error {
	peers, err := client.New(config, credentials.NodeFile(name))
	if err != nil {
		return err
	}
	defer peers.Close()
	from := config.Replicas[peer].Name
	body, err := peers.Open(ctx, http.MethodPost, from, "/v1/checkpoint", e.CheckpointRequest())
	if err == nil {
		err = errors.Join(e.Install(body), body.Close())
	}
	if err != nil {
		return fmt.Errorf("checkpoint from %s: %w", from, err)
	}
	return nil
}
