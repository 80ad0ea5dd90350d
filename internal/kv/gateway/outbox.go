package gateway

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A client stops being read once this many bytes of replies wait for it, or once any do and
// serverBacklog wait for all the clients.
const (
	guestBacklog  = 64 << 10
	clientBacklog = 64 << 20
	serverBacklog = 256 << 20
	// writeSize is the least that a client must take within the stall time.
	writeSize = 256 << 10
)

// outbox sends replies from a goroutine of its own. Many clients write a whole pipeline before they
// read, and would wait forever for a gateway that had stopped reading in order to write.
type outbox struct {
	conn      net.Conn
	stallTime time.Duration
	total     *atomic.Int64

	mutex   sync.Mutex
	changed sync.Cond
	queue   []byte
	// unsent counts the queue and what is being written.
	unsent         int
	closed, broken bool
}

func newOutbox(conn net.Conn, stallTime time.Duration, total *atomic.Int64) *outbox {
	o := &outbox{conn: conn, stallTime: stallTime, total: total}
	o.changed.L = &o.mutex
	return o
}

// send queues a copy of replies and waits for the backlog to be within limit. It returns false once
// the client cannot be reached.
func (o *outbox) send(replies []byte, limit int) bool {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.queue = append(o.queue, replies...)
	o.account(len(replies))
	for !o.broken && o.unsent > 0 && (o.unsent > limit || o.total.Load() > serverBacklog) {
		o.changed.Wait()
	}
	return !o.broken
}

func (o *outbox) account(bytes int) {
	o.unsent += bytes
	o.total.Add(int64(bytes))
	o.changed.Broadcast()
}

// close lets run return once the queue is empty.
func (o *outbox) close() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.closed = true
	o.changed.Broadcast()
}

func (o *outbox) run() {
	var writing []byte
	o.mutex.Lock()
	defer o.mutex.Unlock()
	for len(o.queue) > 0 || !o.closed {
		if len(o.queue) == 0 {
			o.changed.Wait()
			continue
		}
		writing, o.queue = o.queue, reuse(writing)
		o.mutex.Unlock()
		ok := o.write(writing)
		o.mutex.Lock()
		o.broken = o.broken || !ok
		o.account(-len(writing))
		if len(writing) > readBufferSize {
			writing = nil
		}
	}
}

func (o *outbox) write(replies []byte) bool {
	for part := range slices.Chunk(replies, writeSize) {
		err := o.conn.SetWriteDeadline(time.Now().Add(o.stallTime))
		if err == nil {
			_, err = o.conn.Write(part)
		}
		if err != nil {
			// Closing wakes the session, and fails every later write.
			_ = o.conn.Close()
			return false
		}
	}
	return true
}

// reuse empties a buffer, or drops it if an idle connection should not keep so much.
func reuse(buffer []byte) []byte {
	if cap(buffer) > readBufferSize {
		return nil
	}
	return buffer[:0]
}
