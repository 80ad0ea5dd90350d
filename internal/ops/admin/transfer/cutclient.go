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

// Kind is what a replica is to send of a cut.
type Kind string

// The kinds.
const (
	Stream  Kind = "stream"
	Digests Kind = "digests"
)

// CutReader is one replica's answer to a request for a cut.
type CutReader struct {
	*bufio.Reader
	io.Closer
	Replica string
	// Err is why the replica is out of this cut.
	Err error
}

// next returns the next line that says something.
func (r *CutReader) next() (line cutLine, err error) {
	for err == nil && !line.Taken && line.Digests == nil {
		var text []byte
		if text, err = r.ReadSlice('\n'); errors.Is(err, io.EOF) {
			err = errors.New("it stopped")
		} else if err == nil {
			err = json.Unmarshal(text, &line)
		}
		if line.Error != "" {
			err = errors.New(status.Plain(line.Error))
		}
	}
	return line, err
}

// TakeCut has the replicas take a cut at one position of the log, and returns when each has done so
// or failed. Their answers go on with what the request's kind asks for, and end with ctx.
func TakeCut(ctx context.Context, c *client.Client, replicas []string, kind Kind) []*CutReader {
	path := fmt.Sprintf("/v1/cuts/%d/", rand.Uint64())
	readers := make([]*CutReader, len(replicas))
	var expecting, taking sync.WaitGroup
	var mutex sync.Mutex
	var proposers []string
	for i, replica := range replicas {
		r := &CutReader{Replica: replica}
		readers[i] = r
		expecting.Go(func() {
			var body io.ReadCloser
			if body, r.Err = c.Open(ctx, http.MethodPost, replica, path+string(kind), nil); r.Err == nil {
				r.Reader, r.Closer = bufio.NewReaderSize(body, 64<<10), body
				mutex.Lock()
				defer mutex.Unlock()
				proposers = append(proposers, replica)
			}
		})
	}
	expecting.Wait()
	for _, r := range readers {
		if r.Err == nil {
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

func (r *CutReader) awaitTaken() {
	timer := time.AfterFunc(cutPatience, func() { _ = r.Close() })
	_, r.Err = r.next()
	if !timer.Stop() {
		r.Err = fmt.Errorf("it did not reach the cut in %v: it is far behind, or the cluster is not serving (see `ppaxos status`)", cutPatience)
	}
}

// Digests waits for the answer to a request of that kind.
func (r *CutReader) Digests() ([]engine.LogDigest, error) {
	if r.Err != nil {
		return nil, r.Err
	}
	line, err := r.next()
	return line.Digests, err
}
