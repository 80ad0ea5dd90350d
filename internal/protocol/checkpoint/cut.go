// Package checkpoint is the form in which a replica's stores travel: a cut of snapshots, and the
// checksummed stream that carries one to a peer or into a backup.
package checkpoint

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Cut is a snapshot of a replica's stores, all on the same side of every command over several
// partitions. One goroutine at a time uses it, and must release it.
type Cut struct {
	manifest Manifest
	// snapshots is nil for a log that is not included.
	snapshots []*stores.Snapshot
	released  atomic.Bool
	onRead    func(wire.ScrubResult)
}

// LogDigest sums up one log's store. It is equal on replicas that agree.
type LogDigest struct {
	Log      int    `json:"log"`
	Position uint64 `json:"position"`
	// Keys counts the state machine's keys; Sum covers the client table too.
	Keys uint64 `json:"keys"`
	Sum  string `json:"sum"`
}

// NewCut takes over a snapshot for each log that the manifest includes, and nil for the others.
// When all the logs have been digested, it gives onRead the result.
func NewCut(manifest Manifest, snapshots []*stores.Snapshot, onRead func(wire.ScrubResult)) *Cut {
	return &Cut{manifest: manifest, snapshots: snapshots, onRead: onRead}
}

// Position returns the first position of a log that the cut lacks.
func (c *Cut) Position(log int) uint64 { return c.manifest.Logs[log].Applied }

// Includes reports whether the cut has a log's store.
func (c *Cut) Includes(log int) bool { return c.snapshots[log] != nil }

// Released reports whether Release has been called. Any goroutine may ask.
func (c *Cut) Released() bool { return c.released.Load() }

// Release frees the snapshots.
func (c *Cut) Release() {
	if c.released.Swap(true) {
		return
	}
	for _, snapshot := range c.snapshots {
		if snapshot != nil {
			snapshot.Release()
		}
	}
}

// pages encodes a snapshot a page at a time. Records of effects are left out: a cut's partitions
// hold those effects, and the records differ between replicas.
func (c *Cut) pages(log int, visit func(encoded []byte, dataKeys int) error) error {
	if c.released.Load() {
		return stores.ErrClosed
	}
	var encoded []byte
	for _, space := range []state.Space{state.Data, state.Replication} {
		var start []byte
		if space == state.Replication {
			start = []byte{stores.FirstShared}
		}
		pages := stores.NewPager(c.snapshots[log], space, start)
		for {
			page, err := pages.Next()
			if err != nil {
				return err
			}
			if len(page) == 0 {
				break
			}
			encoded = encoded[:0]
			for _, w := range page {
				encoded = stores.AppendWrite(encoded, w)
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

// WriteTo writes the cut as a checksummed stream. Every call gives the same bytes.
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
	return c.digest(func(int) error { return ctx.Err() })
}

// Scrub reads every store, so that the stores check their files and the replicas compare their data.
// After each page it calls pace, which may wait, and whose error ends it.
func (c *Cut) Scrub(ctx context.Context, pace func(bytesRead int) error) ([]LogDigest, error) {
	return c.digest(func(bytesRead int) error { return cmp.Or(ctx.Err(), pace(bytesRead)) })
}

func (c *Cut) digest(afterPage func(bytesRead int) error) (digests []LogDigest, err error) {
	result := wire.ScrubResult{Epoch: c.manifest.Epoch, Position: c.Position(len(c.snapshots) - 1)}
	for log, snapshot := range c.snapshots {
		if snapshot == nil {
			continue
		}
		digest, hash := LogDigest{Log: log, Position: c.manifest.Logs[log].Applied}, sha256.New()
		err := c.pages(log, func(encoded []byte, dataKeys int) error {
			digest.Keys += uint64(dataKeys)
			hash.Write(encoded)
			return afterPage(len(encoded))
		})
		if err != nil {
			return nil, err
		}
		sum := hash.Sum(nil)
		digest.Sum = hex.EncodeToString(sum)
		digests, result.Sums = append(digests, digest), append(result.Sums, be.Uint64(sum))
	}
	if len(digests) == len(c.snapshots) {
		c.onRead(result)
	}
	return digests, nil
}
