package transfer

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// A cut lives only as long as the request that waits for it, so a client that dies leaves nothing
// behind. The answer is lines of JSON, and for a backup the stream after them. Its headers say that
// the cut is expected and may now be proposed.
type cutLine struct {
	Taken   bool               `json:"taken,omitempty"`
	Digests []engine.LogDigest `json:"digests,omitempty"`
	Error   string             `json:"error,omitempty"`
}

// keepAlive is the interval of the empty lines that tell slow work from a stall.
const keepAlive = time.Second

func cutID(r *http.Request) (uint64, error) {
	id, err := strconv.ParseUint(r.PathValue("id"), 10, 64)
	if err != nil {
		return 0, &status.Refusal{Code: http.StatusBadRequest, Reason: "a cut's id is a 64-bit number"}
	}
	return id, nil
}

func (s *source) proposeCut(_ http.ResponseWriter, r *http.Request) error {
	id, err := cutID(r)
	if err == nil {
		s.engine.ProposeCut(id)
	}
	return err
}

// atCut waits for a cut and hands it to send, which releases it.
func (s *source) atCut(send func(context.Context, io.Writer, *engine.Cut) error) server.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		id, err := cutID(r)
		if err != nil {
			return err
		}
		if fault := s.engine.Status().Fault; fault != "" {
			return &status.Refusal{Code: http.StatusServiceUnavailable, Reason: fault}
		}
		ready, cancel := s.engine.ExpectCut(id)
		defer cancel()
		out := server.Stream{Response: w}
		cut, arrived := awaitAlive(r.Context(), out, ready)
		if arrived {
			defer cut.Release()
			if err = json.NewEncoder(out).Encode(cutLine{Taken: true}); err == nil {
				err = send(r.Context(), out, cut)
			}
			s.abortOn(err, r)
		}
		return nil
	}
}

// awaitAlive receives a value while it keeps the client waiting, unless that goes away.
func awaitAlive[T any](ctx context.Context, out io.Writer, ready <-chan T) (value T, arrived bool) {
	for {
		if json.NewEncoder(out).Encode(cutLine{}) != nil {
			return value, false
		}
		select {
		case value = <-ready:
			return value, true
		case <-ctx.Done():
			return value, false
		case <-time.After(keepAlive):
		}
	}
}

func sendStream(_ context.Context, out io.Writer, cut *engine.Cut) error {
	_, err := cut.WriteTo(out)
	return err
}

func sendDigests(ctx context.Context, out io.Writer, cut *engine.Cut) error {
	ctx, stop := context.WithCancel(ctx)
	result := make(chan cutLine, 1)
	go func() {
		digests, err := cut.DigestsContext(ctx)
		line := cutLine{Digests: digests}
		if err != nil {
			line.Error = err.Error()
		}
		result <- line
	}()
	line, arrived := awaitAlive(ctx, out, result)
	if stop(); !arrived {
		<-result // The cut may not be released while it is being read.
		return nil
	}
	return json.NewEncoder(out).Encode(line)
}
