package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/client"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
)

const (
	// leastPatience is how long even a young transfer waits for its sender to be reachable again.
	leastPatience = 3 * time.Second
	// reconnectPause separates the attempts.
	reconnectPause = 100 * time.Millisecond
)

// Download is the receiving end of a cut's stream. Its reader sees one unbroken stream, however many
// connections it takes.
type Download struct {
	// Replica is the sender.
	Replica string

	ctx    context.Context
	client *client.Client
	body   io.ReadCloser
	// id is empty if the sender is too old to resume.
	id    string
	total uint64
	done  atomic.Uint64
	// began is when the stream did, and broke when it first failed since its last byte, or zero.
	began, broke time.Time
	resumed      func(cause error)
	err          error
}

// Read fails once the sender refuses to go on, or has been out of reach for too long.
func (d *Download) Read(p []byte) (int, error) {
	for d.err == nil {
		count, err := d.body.Read(p)
		if count > 0 {
			d.done.Add(uint64(count))
			d.broke = time.Time{}
		}
		if err == nil || err == io.EOF {
			return count, err
		}
		if d.err = d.reconnect(err); count > 0 {
			return count, nil
		}
	}
	return 0, d.err
}

// reconnect waits for about as long as starting again from another replica would take, within bounds.
func (d *Download) reconnect(cause error) error {
	if d.id == "" {
		return cause
	}
	_ = d.body.Close() // It has failed already.
	if d.broke.IsZero() {
		d.broke = time.Now()
	}
	deadline := d.broke.Add(min(max(d.broke.Sub(d.began), leastPatience), keepFor))
	for err := cause; client.Pause(d.ctx, reconnectPause); {
		if time.Now().After(deadline) {
			return fmt.Errorf("the connection broke after %s and did not come back: %w", progress.Size(d.done.Load()), err)
		}
		var body *client.Answer
		body, err = d.client.Open(d.ctx, http.MethodGet, d.Replica, fmt.Sprintf("%s?offset=%d", d.path(), d.done.Load()), nil)
		if err == nil {
			if d.body = body; d.resumed != nil {
				d.resumed(cause)
			}
			return nil
		}
		if _, refused := errors.AsType[*status.Refusal](err); refused {
			return err
		}
	}
	return context.Cause(d.ctx)
}

func (d *Download) path() string { return "/v1/transfers/" + url.PathEscape(d.id) }

// Err returns why the sender or the network ended the stream early, or nil.
func (d *Download) Err() error { return d.err }

// Progress says how much has arrived. Any goroutine may call it.
func (d *Download) Progress() progress.Bytes {
	return progress.Bytes{Done: d.done.Load(), Total: d.total}
}

// Close lets the sender release its cut.
func (d *Download) Close() error {
	err := d.body.Close()
	if d.id != "" {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(d.ctx), time.Second)
		defer cancel()
		// If this fails, the cut expires.
		if answer, failed := d.client.Open(ctx, http.MethodDelete, d.Replica, d.path(), nil); failed == nil {
			_ = answer.Close()
		}
	}
	return err
}
