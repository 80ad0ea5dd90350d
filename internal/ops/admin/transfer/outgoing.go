package transfer

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
)

// keepFor is how long a sender keeps a cut that nobody is reading. Meanwhile its stores cannot free
// what has been overwritten since.
const keepFor = time.Minute

// snapshot is what a transfer needs of an engine.Cut. Each WriteTo writes the same bytes.
type snapshot interface {
	io.WriterTo
	Release()
}

// outgoing holds the streams that are being sent, so that a receiver whose connection broke can go
// on where it was. There are at most maxCuts.
type outgoing struct {
	server  *server.Server
	keepFor time.Duration

	mutex     sync.Mutex
	transfers map[string]*keptCut
	releasing sync.WaitGroup
}

// keptCut is one transfer. The table's mutex guards the fields after stream.
type keptCut struct {
	id     string
	cut    snapshot
	stream replay
	// requests numbers the requests that have read it, and interrupt ends the latest.
	requests  int
	interrupt context.CancelCauseFunc
	// idleSince is zero while the latest request runs. Otherwise expiry is set.
	idleSince time.Time
	expiry    *time.Timer
}

func newOutgoing(on *server.Server) *outgoing {
	o := &outgoing{server: on, keepFor: keepFor, transfers: map[string]*keptCut{}}
	on.Handle("GET /v1/transfers/{id}", readers, o.resume)
	on.Handle("DELETE /v1/transfers/{id}", readers, func(_ http.ResponseWriter, r *http.Request) error {
		o.drop(r.PathValue("id"))
		return nil
	})
	on.AfterClose(o.close)
	return o
}

// keep takes a cut over, and returns the id of its transfer, which only its receiver can know. The
// caller must go on to call begin or drop.
func (o *outgoing) keep(cut snapshot) (string, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if len(o.transfers) >= maxCuts && !o.dropLongestIdle() {
		o.releasing.Go(cut.Release)
		return "", o.server.Overloaded(tooManyCuts)
	}
	kept := &keptCut{id: rand.Text(), cut: cut, stream: replay{write: cut.WriteTo, remember: replayBytes}}
	o.transfers[kept.id] = kept
	return kept.id, nil
}

func (o *outgoing) dropLongestIdle() (dropped bool) {
	var oldest *keptCut
	for _, kept := range o.transfers {
		if !kept.idleSince.IsZero() && (oldest == nil || kept.idleSince.Before(oldest.idleSince)) {
			oldest = kept
		}
	}
	o.remove(oldest)
	return oldest != nil
}

// answer sends a cut as the whole body of a response.
func (o *outgoing) answer(w http.ResponseWriter, r *http.Request, cut snapshot, size uint64) error {
	id, err := o.keep(cut)
	if err != nil {
		return err
	}
	w.Header().Set(transferHeader, id)
	w.Header().Set(sizeHeader, strconv.FormatUint(size, 10))
	// With the id in hand the receiver can ask again, whatever becomes of the first byte.
	_ = http.NewResponseController(w).Flush()
	o.begin(w, r, id)
	return nil
}

// begin answers the request that made the transfer. A receiver that cannot resume does not say when
// it has finished, so its cut goes with the request.
func (o *outgoing) begin(w http.ResponseWriter, r *http.Request, id string) {
	if !r.URL.Query().Has(resumableParameter) {
		defer o.drop(id)
	}
	_, err := o.send(w, r, id, 0)
	o.abortOn(err, r)
}

func (o *outgoing) resume(w http.ResponseWriter, r *http.Request) error {
	offset, err := strconv.ParseInt(r.URL.Query().Get("offset"), 10, 64)
	if err != nil || offset < 0 {
		return &status.Refusal{Code: http.StatusBadRequest, Reason: "offset is the number of bytes received so far"}
	}
	// An error before the first byte can be put in words, so resuming is also how a receiver learns why a stream broke off.
	begun, err := o.send(w, r, r.PathValue("id"), offset)
	if begun {
		o.abortOn(err, r)
	}
	return err
}

func (o *outgoing) send(w http.ResponseWriter, r *http.Request, id string, offset int64) (begun bool, err error) {
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	kept, done := o.takeOver(id, cancel)
	if kept == nil {
		return false, &status.Refusal{Code: http.StatusGone, Reason: "it no longer keeps that transfer"}
	}
	defer done()
	for ; ; begun = true {
		piece, err := kept.stream.from(ctx, offset)
		if err == io.EOF { // A store's error may wrap io.EOF, and is not the end.
			return begun, nil
		} else if err != nil {
			return begun, err
		}
		if _, err := (server.Stream{Response: w}).Write(piece); err != nil {
			return true, err
		}
		offset += int64(len(piece))
	}
}

// takeOver makes a request the reader of a transfer, until it calls done. The previous one may not
// have noticed yet that its connection is dead.
func (o *outgoing) takeOver(id string, interrupt context.CancelCauseFunc) (kept *keptCut, done func()) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if kept = o.transfers[id]; kept == nil {
		return nil, nil
	}
	kept.stop(errors.New("the receiver has connected again"))
	kept.requests++
	kept.interrupt, kept.idleSince = interrupt, time.Time{}
	request := kept.requests
	whileLatest := func(run func()) {
		o.mutex.Lock()
		defer o.mutex.Unlock()
		if o.transfers[id] == kept && kept.requests == request {
			run()
		}
	}
	expire := func() { whileLatest(func() { o.remove(kept) }) }
	return kept, func() {
		whileLatest(func() { kept.idleSince, kept.expiry = time.Now(), time.AfterFunc(o.keepFor, expire) })
	}
}

func (k *keptCut) stop(cause error) {
	if k.interrupt != nil {
		k.interrupt(cause)
	}
	if k.expiry != nil {
		k.expiry.Stop()
	}
}

func (o *outgoing) drop(id string) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.remove(o.transfers[id])
}

// remove releases the cut in the background, because its reader may be waiting for the disk.
func (o *outgoing) remove(kept *keptCut) {
	if kept == nil {
		return
	}
	delete(o.transfers, kept.id)
	kept.stop(errors.New("the transfer was given up"))
	o.releasing.Go(func() {
		kept.stream.close()
		kept.cut.Release()
	})
}

func (o *outgoing) close() {
	o.mutex.Lock()
	for _, kept := range o.transfers {
		o.remove(kept)
	}
	o.mutex.Unlock()
	o.releasing.Wait()
}

// abortOn breaks the connection of an answer that has begun, so that it cannot be taken for a whole one.
func (o *outgoing) abortOn(err error, r *http.Request) {
	if err != nil {
		o.server.Log().Warn("a transfer failed", zap.String("peer", r.RemoteAddr), zap.Error(err))
		panic(http.ErrAbortHandler)
	}
}
