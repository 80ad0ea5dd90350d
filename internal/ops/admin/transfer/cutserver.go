package transfer

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// The answer to a request for a cut is lines of JSON, and for a backup the stream after them. Its
// headers say that the cut is expected and may now be proposed.
type cutLine struct {
	Taken bool `json:"taken,omitempty"`
	// Transfer is the id by which the stream that follows can be resumed.
	Transfer string `json:"transfer,omitempty"`
	// Read counts the bytes that have gone into the digests, out of about Size.
	Read    uint64             `json:"read,omitempty"`
	Size    uint64             `json:"size,omitempty"`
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
func (s *source) atCut(send func(http.ResponseWriter, *http.Request, *engine.Cut)) server.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		id, err := cutID(r)
		if err != nil {
			return err
		}
		if err := unusable(s.engine.Status()); err != nil {
			return &status.Refusal{Code: http.StatusServiceUnavailable, Reason: err.Error()}
		}
		ready, cancel := s.engine.ExpectCut(id)
		defer cancel()
		if cut, arrived := awaitAlive(r.Context(), w, ready, noNews); arrived {
			send(w, r, cut)
		}
		return nil
	}
}

func noNews() cutLine { return cutLine{} }

// say reports whether the client is still there. An answer that ends early is a failure to it.
func say(w http.ResponseWriter, line cutLine) bool {
	return json.NewEncoder(server.Stream{Response: w}).Encode(line) == nil
}

// awaitAlive receives a value while it keeps the client waiting, unless that goes away.
func awaitAlive[T any](ctx context.Context, w http.ResponseWriter, ready <-chan T, news func() cutLine) (value T, arrived bool) {
	for say(w, news()) {
		select {
		case value = <-ready:
			return value, true
		case <-ctx.Done():
			return value, false
		case <-time.After(keepAlive):
		}
	}
	return value, false
}

func (s *source) sendStream(w http.ResponseWriter, r *http.Request, cut *engine.Cut) {
	vouched := make(chan error, 1)
	go func() { vouched <- awaitVouched(r.Context(), s.engine, cut) }()
	if err, arrived := awaitAlive(r.Context(), w, vouched, noNews); err != nil || !arrived {
		cut.Release()
		say(w, cutLine{Error: fmt.Sprint(err)})
		return
	}
	size := s.size(cut)
	id, err := s.outgoing.keep(cut)
	switch {
	case err != nil:
		say(w, cutLine{Error: err.Error()})
	case say(w, cutLine{Taken: true, Transfer: id, Size: size}):
		s.outgoing.begin(w, r, id)
	default:
		s.outgoing.drop(id)
	}
}

func (s *source) sendDigests(w http.ResponseWriter, r *http.Request, cut *engine.Cut) {
	defer cut.Release()
	if !say(w, cutLine{Taken: true}) {
		return
	}
	ctx, stop := context.WithCancel(r.Context())
	size, result := s.size(cut), make(chan cutLine, 1)
	var read atomic.Uint64
	go func() {
		digests, err := cut.Scrub(ctx, func(bytesRead int) error {
			read.Add(uint64(bytesRead))
			return nil
		})
		line := cutLine{Digests: digests}
		if err != nil {
			line.Error = err.Error()
		}
		result <- line
	}()
	line, arrived := awaitAlive(ctx, w, result, func() cutLine { return cutLine{Read: read.Load(), Size: size} })
	if stop(); arrived {
		say(w, line)
	} else {
		<-result // The cut may not be released while it is being read.
	}
}
