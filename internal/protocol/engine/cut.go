package engine

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Cut is a snapshot of a replica's stores, all on the same side of every command over several
// partitions. One goroutine at a time uses it, and must release it.
type Cut struct {
	manifest manifest
	// snapshots is nil for a log that is not included.
	snapshots []*guardedSnapshot
	released  atomic.Bool
}

// LogDigest sums up one log's store. It is equal on replicas that agree.
type LogDigest struct {
	Log      int    `json:"log"`
	Position uint64 `json:"position"`
	// Keys counts the state machine's keys; Sum covers the client table too.
	Keys uint64 `json:"keys"`
	Sum  string `json:"sum"`
}

// capture snapshots the logs that are ahead of those in known, or all when that is nil.
func (e *Engine) capture(known *manifest) (*Cut, error) {
	cut := &Cut{manifest: e.manifest(), snapshots: make([]*guardedSnapshot, len(e.shards))}
	for i, s := range e.shards {
		log := &cut.manifest.logs[i]
		if log.included = known == nil || log.after(known.logs[i].version); !log.included {
			continue
		}
		snapshot, err := s.store.Load().snapshot()
		if err != nil {
			cut.Release()
			return nil, fmt.Errorf("snapshot %s: %w", e.logName(i), err)
		}
		cut.snapshots[i] = snapshot
	}
	return cut, nil
}

// Release frees the snapshots.
func (c *Cut) Release() {
	if c.released.Swap(true) {
		return
	}
	for _, snapshot := range c.snapshots {
		if snapshot != nil {
			snapshot.release()
		}
	}
}

// pages encodes a snapshot a page at a time. Records of effects are left out: a cut's partitions
// hold those effects, and the records differ between replicas.
func (c *Cut) pages(log int, visit func(encoded []byte, dataKeys int) error) error {
	if c.released.Load() {
		return errClosed
	}
	var encoded []byte
	for _, space := range []state.Space{state.Data, state.Replication} {
		pages := pager{source: c.snapshots[log], space: space}
		if space == state.Replication {
			pages.start = []byte{keyEffects + 1}
		}
		for {
			page, err := pages.next()
			if err != nil {
				return err
			}
			if len(page) == 0 {
				break
			}
			encoded = encoded[:0]
			for _, w := range page {
				encoded = appendWrite(encoded, w)
			}
			dataKeys := 0
			if space == state.Data {
				dataKeys = len(page)
			}
			if err := visit(encoded, dataKeys); err != nil {
				return err
			}
		}
	}
	return nil
}

// WriteTo writes the cut as a checksummed stream.
func (c *Cut) WriteTo(to io.Writer) (int64, error) {
	w := streamWriter{to: to}
	err := w.start(&c.manifest)
	for log := 0; err == nil && log < len(c.snapshots); log++ {
		if c.snapshots[log] == nil {
			continue
		}
		if err = c.pages(log, func(encoded []byte, _ int) error { return w.frame(encoded) }); err == nil {
			err = w.frame(nil)
		}
	}
	return w.written, err
}

// Digests reads every included store.
func (c *Cut) Digests() ([]LogDigest, error) { return c.DigestsContext(context.Background()) }

// DigestsContext is Digests that stops early when ctx ends.
func (c *Cut) DigestsContext(ctx context.Context) ([]LogDigest, error) {
	var digests []LogDigest
	for log, snapshot := range c.snapshots {
		if snapshot == nil {
			continue
		}
		digest, hash := LogDigest{Log: log, Position: c.manifest.logs[log].applied}, sha256.New()
		err := c.pages(log, func(encoded []byte, dataKeys int) error {
			digest.Keys += uint64(dataKeys)
			hash.Write(encoded)
			return ctx.Err()
		})
		if err != nil {
			return nil, err
		}
		digest.Sum = hex.EncodeToString(hash.Sum(nil))
		digests = append(digests, digest)
	}
	return digests, nil
}

// expectedCuts joins the callers that wait for a cut to the extra log's worker. It has one entry for
// each caller of ExpectCut that has not cancelled.
type expectedCuts struct {
	mutex    sync.Mutex
	expected map[uint64]chan *Cut
	// proposal is an id that the worker is to propose, or nil.
	proposal atomic.Pointer[uint64]
}

func (c *expectedCuts) takeProposal() (uint64, bool) {
	if c.proposal.Load() == nil {
		return 0, false
	}
	return *c.proposal.Swap(nil), true
}

// ExpectCut has the replica take a cut when it applies the KindCut value with this id. Every replica
// that does so for the same value is at the same position in every log. Cancel releases a cut that
// was taken but not received.
func (e *Engine) ExpectCut(id uint64) (ready <-chan *Cut, cancel func()) {
	c, channel := &e.cuts, make(chan *Cut, 1)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.expected == nil {
		c.expected = map[uint64]chan *Cut{}
	}
	c.expected[id] = channel
	return channel, func() {
		c.mutex.Lock()
		if c.expected[id] == channel {
			delete(c.expected, id)
		}
		c.mutex.Unlock()
		select {
		case cut := <-channel:
			cut.Release()
		default:
		}
	}
}

// ProposeCut proposes a KindCut value once. It may be lost: repeat it until the cut is taken.
func (e *Engine) ProposeCut(id uint64) {
	e.cuts.proposal.Store(&id)
	e.hooks.WakeWorker(e.extra.worker)
}

// takeCut runs while every partition is held.
func (x *extraLog) takeCut(id uint64) error {
	x.cuts.mutex.Lock()
	defer x.cuts.mutex.Unlock()
	channel := x.cuts.expected[id]
	if channel == nil {
		return nil
	}
	cut, err := x.capture(nil)
	if err == nil {
		delete(x.cuts.expected, id)
		channel <- cut
	}
	return err
}
