package client

import (
	"errors"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/admintest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func TestAStalledStreamFailsAndCloseWaitsForItsHandler(t *testing.T) {
	config := admintest.Cluster(t)
	client, err := New(config, credentials.OperatorFile)
	testbed.Must(t, err)
	defer client.Close()
	var released atomic.Bool
	listener := server.New(server.Options{Cluster: config, Name: "r0"}, nil)
	listener.Handle("GET /stall", server.Operators, func(w http.ResponseWriter, r *http.Request) error {
		_, err := io.WriteString(server.Stream{Response: w}, "the start")
		<-r.Context().Done()
		released.Store(true)
		return err
	})
	_, err = listener.Listen(&config.Replicas[0].Node)
	testbed.Must(t, err)

	body, err := client.Open(t.Context(), http.MethodGet, "r0", "/stall", nil)
	testbed.Must(t, err)
	_, err = io.ReadFull(body, make([]byte, len("the start")))
	testbed.Must(t, err)
	body.stall = 20 * time.Millisecond
	_, err = io.ReadAll(body)
	admintest.ExpectError(t, err, "silent for")
	testbed.Must(t, errors.Join(body.Close(), listener.Close()))
	if !released.Load() {
		t.Error("Close returned before the handler")
	}
}
