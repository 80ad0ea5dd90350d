package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/client"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// logInterval separates the log lines about one checkpoint's progress.
const logInterval = 2 * time.Second

// Installer is what a Fetcher needs of an engine.Engine.
type Installer interface {
	CheckpointRequest() []byte
	Install(stream io.Reader) error
}

// Fetcher gets checkpoints for one replica, one at a time.
type Fetcher struct {
	Cluster *cluster.Config
	// Name is the fetching replica's.
	Name string
	Log  *zap.Logger

	current atomic.Pointer[Download]
}

// Fetch installs a checkpoint from the named peer.
func (f *Fetcher) Fetch(ctx context.Context, peer string, into Installer) error {
	peers, err := client.New(f.Cluster, credentials.NodeFile(f.Name))
	if err != nil {
		return err
	}
	defer peers.Close()
	answer, err := peers.Open(ctx, http.MethodPost, peer, "/v1/checkpoint?"+resumableParameter, into.CheckpointRequest())
	if err == nil {
		total, _ := strconv.ParseUint(answer.Header.Get(sizeHeader), 10, 64) // An older peer sends neither header.
		err = f.install(into, &Download{
			Replica: peer, ctx: ctx, client: peers, body: answer, id: answer.Header.Get(transferHeader), total: total, began: time.Now(),
		})
	}
	if err != nil {
		return fmt.Errorf("checkpoint from %s: %w", peer, err)
	}
	return nil
}

func (f *Fetcher) install(into Installer, stream *Download) error {
	log := f.Log.With(zap.String("peer", stream.Replica))
	stream.resumed = func(cause error) {
		log.Info("resumed a checkpoint", zap.Stringer("received", stream.Progress()), zap.NamedError("after", cause))
	}
	f.current.Store(stream)
	defer f.current.Store(nil)
	reporting, stop := context.WithCancel(stream.ctx)
	var reporter sync.WaitGroup
	reporter.Go(func() {
		for client.Pause(reporting, logInterval) {
			log.Info("receiving a checkpoint", zap.Stringer("received", stream.Progress()))
		}
	})
	err := into.Install(stream)
	stop()
	reporter.Wait()
	return errors.Join(err, stream.Close())
}

// Current describes the transfer in progress, or returns nil. Any goroutine may call it.
func (f *Fetcher) Current() *status.Fetch {
	stream := f.current.Load()
	if stream == nil {
		return nil
	}
	return &status.Fetch{From: stream.Replica, Bytes: stream.Progress()}
}
