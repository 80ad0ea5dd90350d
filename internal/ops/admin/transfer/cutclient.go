package transfer

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/client"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

const (
	// proposeInterval is the pause before a cut that may have been lost is proposed again.
	proposeInterval = 200 * time.Millisecond
	// cutPatience is how long a replica may take to reach a cut in the log.
	cutPatience = 30 * time.Second
)

// kind is what a replica is to send of a cut.
type kind string

const (
	wholeStream kind = "stream?" + resumableParameter
	digestsOnly kind = "digests"
)

// cutReader is one replica's answer to a request for a cut.
type cutReader struct {
	*bufio.Reader
	io.Closer
	replica string
	// err is why the replica is out of this cut.
	err   error
	taken cutLine
}

// next returns the next line that says something, and passes on what those before it say of progress.
func (r *cutReader) next(report func(progress.Bytes)) (line cutLine, err error) {
	for err == nil && !line.Taken && line.Digests == nil {
		var text []byte
		line = cutLine{}
		if text, err = r.ReadSlice('\n'); errors.Is(err, io.EOF) {
			err = errors.New("it stopped")
		} else if err == nil {
			err = json.Unmarshal(text, &line)
		}
		if line.Error != "" {
			err = errors.New(status.Plain(line.Error))
		}
		if line.Read > 0 {
			report(progress.Bytes{Done: line.Read, Total: line.Size})
		}
	}
	return line, err
}

// takeCut has the replicas take a cut at one position of the log, and returns when each has done so
// or failed. Their answers go on with what the request's kind asks for, and end with ctx.
func takeCut(ctx context.Context, c *client.Client, replicas []string, want kind) []*cutReader {
	path := fmt.Sprintf("/v1/cuts/%d/", rand.Uint64())
	readers := make([]*cutReader, len(replicas))
	var expecting, taking sync.WaitGroup
	var mutex sync.Mutex
	var proposers []string
	for i, replica := range replicas {
		r := &cutReader{replica: replica}
		readers[i] = r
		expecting.Go(func() {
			var body *client.Answer
			if body, r.err = c.Open(ctx, http.MethodPost, replica, path+string(want), nil); r.err == nil {
				r.Reader, r.Closer = bufio.NewReaderSize(body, 64<<10), body
				mutex.Lock()
				defer mutex.Unlock()
				proposers = append(proposers, replica)
			}
		})
	}
	expecting.Wait()
	for _, r := range readers {
		if r.err == nil {
			taking.Go(r.awaitTaken)
		}
	}
	proposing, stop := context.WithCancel(ctx)
	go func() {
		taking.Wait()
		stop()
	}()
	for turn := 0; len(proposers) > 0 && proposing.Err() == nil; turn++ {
		// A failure here shows in that replica's answer too, and the next turn is another's.
		attempt, cancel := context.WithTimeout(proposing, time.Second)
		_ = c.Post(attempt, proposers[turn%len(proposers)], path+"propose", nil)
		cancel()
		client.Pause(proposing, proposeInterval)
	}
	taking.Wait()
	return readers
}

func (r *cutReader) awaitTaken() {
	timer := time.AfterFunc(cutPatience, func() { _ = r.Close() })
	r.taken, r.err = r.next(func(progress.Bytes) {})
	if !timer.Stop() {
		r.err = fmt.Errorf("it did not reach the cut in %v: it is far behind, or the cluster is not serving (see `ppaxos status`)", cutPatience)
	}
}

// Stream has a replica take a cut of all its stores, and returns the stream, which ends with ctx.
func Stream(ctx context.Context, c *client.Client, replica string) (*Download, error) {
	r := takeCut(ctx, c, []string{replica}, wholeStream)[0]
	if r.err != nil {
		if r.Closer != nil {
			_ = r.Close() // It has failed already.
		}
		return nil, r.err
	}
	return &Download{Replica: replica, ctx: ctx, client: c, body: r, id: r.taken.Transfer, total: r.taken.Size, began: time.Now()}, nil
}

// Digests has the replicas sum up their stores at one cut, and returns each one's digests or error.
// Several goroutines call report.
func Digests(
	ctx context.Context, c *client.Client, replicas []string, report func(replica string, read progress.Bytes),
) ([][]engine.LogDigest, []error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	digests, errs := make([][]engine.LogDigest, len(replicas)), make([]error, len(replicas))
	var reading sync.WaitGroup
	for i, r := range takeCut(ctx, c, replicas, digestsOnly) {
		if errs[i] = r.err; r.err == nil {
			reading.Go(func() {
				line, err := r.next(func(read progress.Bytes) { report(r.replica, read) })
				digests[i], errs[i] = line.Digests, err
			})
		}
	}
	reading.Wait()
	return digests, errs
}
