package gateway

import (
	"errors"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// recently is how long a probe that succeeded answers for later ones.
const recently = time.Second

// health finds out whether the cluster has its majorities. However many ask, it has one probe under way at most.
type health struct {
	mutex  sync.Mutex
	latest *probe
}

// probe has its other fields set before done is closed.
type probe struct {
	done  chan struct{}
	err   error
	ended time.Time
}

func (p *probe) outdated(b *backend) bool {
	select {
	case <-p.done:
		return p.err != nil || !b.answering.Load() || time.Since(p.ended) >= recently
	default:
		return false
	}
}

// check asks for the time. Any command needs a majority of the acceptors, but one replica can answer it,
// while the time takes a reading from a majority of them.
func (h *health) check(b *backend) error {
	h.mutex.Lock()
	p := h.latest
	if p != nil && !p.outdated(b) {
		h.mutex.Unlock()
		<-p.done
		return p.err
	}
	p = &probe{done: make(chan struct{})}
	h.latest = p
	h.mutex.Unlock()

	// A cluster below level 2 has no time. Its refusal has been through the log, which is all that it can show.
	if _, err := b.exchange(kvcmd.AppendTime(nil), homeRoute, b.deadline()); !errors.Is(err, kvcmd.ErrMalformed) {
		p.err = changedNothing(err)
	}
	p.ended = time.Now()
	close(p.done)
	return p.err
}
