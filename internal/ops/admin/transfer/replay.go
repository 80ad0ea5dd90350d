package transfer

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
)

// replayBytes is how much of a stream is remembered. It exceeds what the socket buffers of both ends
// usually hold, and so what is lost with a connection.
const replayBytes = 16 << 20

// replay reads a stream from any offset, given a function that writes the same bytes each time. Going
// back a little costs nothing, and going back further runs the function again.
type replay struct {
	write    func(io.Writer) (int64, error)
	remember int64

	mutex sync.Mutex
	run   *run
	// recent holds the bytes from start to end, in the pieces in which they were written.
	recent     [][]byte
	start, end int64
}

// run is one call of the writing function, on a goroutine of its own.
type run struct {
	pieces chan []byte
	stop   chan struct{}
	// err is set before pieces is closed.
	err error
}

func (r *run) Write(data []byte) (int, error) {
	select {
	case r.pieces <- bytes.Clone(data):
		return len(data), nil
	case <-r.stop:
		return 0, io.ErrClosedPipe
	}
}

// from returns some bytes that begin at offset, which the caller may keep and must not change. At
// the end it returns io.EOF.
func (r *replay) from(ctx context.Context, offset int64) ([]byte, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	if r.run == nil || offset < r.start {
		r.restart()
	}
	for offset >= r.end {
		select {
		case piece, more := <-r.run.pieces:
			if !more && r.run.err == nil && offset > r.end {
				return nil, fmt.Errorf("the stream has %d bytes, so it cannot go on from %d", r.end, offset)
			} else if !more {
				return nil, cmp.Or(r.run.err, io.EOF)
			}
			r.add(piece)
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	i, begins := len(r.recent), r.end
	for begins > offset {
		i--
		begins -= int64(len(r.recent[i]))
	}
	return r.recent[i][offset-begins:], nil
}

func (r *replay) add(piece []byte) {
	for len(r.recent) > 0 && r.end-r.start > r.remember {
		r.start += int64(len(r.recent[0]))
		r.recent[0], r.recent = nil, r.recent[1:]
	}
	r.recent, r.end = append(r.recent, piece), r.end+int64(len(piece))
}

func (r *replay) restart() {
	r.halt()
	next := &run{pieces: make(chan []byte, 1), stop: make(chan struct{})}
	go func() {
		defer close(next.pieces)
		_, next.err = r.write(next)
	}()
	r.run = next
}

func (r *replay) halt() {
	if r.run != nil {
		close(r.run.stop)
		for range r.run.pieces {
		}
	}
	r.run, r.recent, r.start, r.end = nil, nil, 0, 0
}

// close returns once the writing function has. The contexts of all calls of from have ended.
func (r *replay) close() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.halt()
}
