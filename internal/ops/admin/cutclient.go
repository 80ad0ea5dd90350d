package admin

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	// proposeInterval is the pause before a cut that may have been lost is proposed again.
	proposeInterval = 200 * time.Millisecond
	// cutPatience is how long a replica may take to reach a cut in the log.
	cutPatience = 30 * time.Second
)

// cutReader is one replica's answer to a request for a cut.
type cutReader struct {
	*bufio.Reader
	io.Closer
	replica string
	// err is why the replica is out of this cut.
	err error
}

// next returns the next line that says something.
func (r *cutReader) next() (line cutLine, err error) {
	for err == nil && !line.Taken && line.Digests == nil {
		var text []byte
		if text, err = r.ReadSlice('\n'); errors.Is(err, io.EOF) {
			err = errors.New("it stopped")
		} else if err == nil {
			err = json.Unmarshal(text, &line)
		}
		if line.Error != "" {
			err = errors.New(plain(line.Error))
		}
	}
	return line, err
}

// takeCut has the replicas take a cut at one position of the log, and returns when each has done so
// or failed. Their answers go on with what the request's kind asks for, and end with ctx.
func (c *Client) takeCut(ctx context.Context, replicas []string, kind string) []*cutReader {
	path := fmt.Sprintf("/v1/cuts/%d/", rand.Uint64())
	readers := make([]*cutReader, len(replicas))
	var expecting, taking sync.WaitGroup
	var mutex sync.Mutex
	var proposers []string
	for i, replica := range replicas {
		r := &cutReader{replica: replica}
		readers[i] = r
		expecting.Go(func() {
			var body io.ReadCloser
			if body, r.err = c.open(ctx, http.MethodPost, replica, path+kind, nil); r.err == nil {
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
		_ = c.post(attempt, proposers[turn%len(proposers)], path+"propose", nil)
		cancel()
		pause(proposing, proposeInterval)
	}
	taking.Wait()
	return readers
}

func (r *cutReader) awaitTaken() {
	timer := time.AfterFunc(cutPatience, func() { _ = r.Close() })
	_, r.err = r.next()
	if !timer.Stop() {
		r.err = fmt.Errorf("it did not reach the cut in %v: it is far behind, or the cluster is not serving (see `ppaxos status`)", cutPatience)
	}
}

// Cut takes a cut of all partitions at one log position and returns its stream, which ends with ctx.
// Without a replica's name it chooses the one that is furthest ahead. It returns the name too.
func (c *Client) Cut(ctx context.Context, replica string) (io.ReadCloser, string, error) {
	if replica == "" {
		report := c.Survey(ctx)
		if report.Health == Down {
			return nil, "", fmt.Errorf("the cluster is not serving: %w", report.problem())
		}
		replica = slices.MaxFunc(report.Replicas, func(a, b ReplicaReport) int { return cmp.Compare(a.progress(), b.progress()) }).Name
	} else if _, err := c.config.Replica(replica); err != nil {
		return nil, "", err
	}
	reader := c.takeCut(ctx, []string{replica}, "stream")[0]
	if reader.err != nil {
		return nil, "", fmt.Errorf("%s: %w", replica, reader.err)
	}
	return reader, replica, nil
}

func (r ReplicaReport) progress() (applied uint64) {
	if !r.Serving || len(r.Logs) == 0 {
		return 0
	}
	for _, log := range r.Logs {
		applied += log.Applied
	}
	return applied + 1
}
