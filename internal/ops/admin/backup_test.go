package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/admintest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// serveBackups starts a cluster in which r0's stream breaks off, r1 stands aside and r2 is sound.
// They are that far ahead in this order.
func serveBackups(t *testing.T) *Client {
	config := admintest.Cluster(t)
	start := func(node *cluster.Node, describe func(*server.Description), stream server.Handler) {
		s := server.New(server.Options{Cluster: config, Name: node.Name}, func(_ context.Context, d *server.Description) { describe(d) })
		s.Handle("POST /v1/cuts/{id}/stream", server.Operators, stream)
		_, err := s.Listen(node)
		testbed.Must(t, err)
		t.Cleanup(func() { testbed.Must(t, s.Close()) })
	}
	start(&config.Switches[0].Node, func(d *server.Description) {
		d.Coordinator = coordinator.Status{Active: true, Replicas: serving("r0", "r1", "r2")}
	}, nil)
	send := func(w http.ResponseWriter, data string) error {
		_, err := io.WriteString(server.Stream{Response: w}, `{"taken":true}`+"\n"+data)
		return err
	}
	for i, stream := range []server.Handler{
		func(w http.ResponseWriter, _ *http.Request) error {
			_ = send(w, "half")
			panic(http.ErrAbortHandler)
		},
		func(http.ResponseWriter, *http.Request) error { return errors.New("it stands aside: 7.sst") },
		func(w http.ResponseWriter, _ *http.Request) error { return send(w, "whole") },
	} {
		start(&config.Replicas[i].Node, func(d *server.Description) {
			d.Replica = &status.Replica{Logs: []status.Progress{{Applied: uint64(9 - i)}}}
		}, stream)
	}
	return newOperator(t, config)
}

func TestABackupNamesEachReplicaThatFailsAndTriesTheNext(t *testing.T) {
	operator := serveBackups(t)
	var story []string
	save := func(stream *transfer.Download) error {
		data, err := io.ReadAll(stream)
		story = append(story, fmt.Sprintf("%s from %s", data, stream.Replica))
		return err
	}
	passedOver := func(err error) { story = append(story, err.Error()) }
	testbed.Must(t, operator.Backup(t.Context(), "", save, passedOver))
	if want := []string{"half from r0", "r0: unexpected EOF", "r1: it stands aside: 7.sst", "whole from r2"}; !slices.Equal(story, want) {
		t.Errorf("got %q, want %q", story, want)
	}

	story = nil
	admintest.ExpectError(t, operator.Backup(t.Context(), "r1", save, passedOver), "r1: it stands aside")
	full := func(*transfer.Download) error { return errors.New("no space left") }
	if err := operator.Backup(t.Context(), "", full, passedOver); fmt.Sprint(err) != "no space left" || story != nil {
		t.Errorf("with a chosen replica, and then a full disk here: %v, %q", err, story)
	}
}
