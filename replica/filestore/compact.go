package filestore

import (
	"errors"
	"fmt"
	"io"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	// Writes wait only while the last shortTail bytes or so are copied. Copying outruns them, so
	// catchUpRounds is a bound that is rarely met.
	shortTail     = 64 << 10
	catchUpRounds = 16
)

// compaction builds a draft from a snapshot and the records written since, and puts it in the
// file's place. Until the rename the old file has everything, so a crash at any step loses nothing.
type compaction struct {
	store *store
	draft file
	// The draft's length bytes have the same effect as the old file's first copied bytes.
	length, copied int64
}

func (s *store) startCompaction() {
	s.compacting.Store(true)
	view, job := s.snapshot(), compaction{store: s, length: headerSize, copied: s.length.Load()}
	s.compactor.Go(func() {
		defer s.compacting.Store(false)
		defer view.Release()
		if err := job.run(view); err != nil {
			// The next Write or Sync reports it.
			_ = s.fail(fmt.Errorf("compact: %w", errors.Join(err, s.dir.removeDraft())))
		}
	})
}

func (c *compaction) run(view *snapshot) (err error) {
	if c.draft, err = c.store.dir.createDraft(); err != nil {
		return err
	}
	// After the switch this closes the old file, which can take long and so holds no lock.
	defer func() { err = errors.Join(err, c.draft.Close()) }()
	if err := c.writeSnapshot(view); err != nil {
		return err
	}
	view.Release()
	if err := c.catchUp(); err != nil {
		return err
	}
	// Most of the draft reaches the disk here, while Sync can still run.
	if err := c.draft.Sync(); err != nil {
		return err
	}
	return c.finish()
}

func (c *compaction) writeSnapshot(view *snapshot) (err error) {
	record := startRecord(nil)
	for space, tree := range view.trees {
		tree.Ascend(func(e entry) bool {
			record = appendWrite(record, &state.Write{Space: state.Space(space), Key: e.key, Value: e.value})
			if len(record) >= ioBufferSize {
				err = c.writeRecord(record)
				record = startRecord(record)
			}
			return err == nil
		})
		if err != nil {
			return err
		}
	}
	return c.writeRecord(record)
}

func (c *compaction) writeRecord(record []byte) error {
	if err := errors.Join(c.store.failed(), sealRecord(record)); err != nil {
		return err
	}
	written, err := c.draft.WriteAt(record, c.length)
	c.length += int64(written)
	return err
}

func (c *compaction) catchUp() error {
	for range catchUpRounds {
		behind := c.store.length.Load() - c.copied
		if err := c.copyTail(); err != nil || behind <= shortTail {
			return err
		}
	}
	return nil
}

func (c *compaction) copyTail() error {
	tail := c.store.length.Load() - c.copied
	copied, err := io.CopyN(io.NewOffsetWriter(c.draft, c.length), io.NewSectionReader(c.store.log, c.copied, tail), tail)
	c.length += copied
	c.copied += copied
	return shortIsDamage(err)
}

// finish keeps Sync out, so that either file holds every synced write whichever a power loss leaves.
func (c *compaction) finish() error {
	s := c.store
	s.syncing.Lock()
	defer s.syncing.Unlock()
	if err := s.failed(); err != nil {
		return err
	}
	if err := c.copyTail(); err != nil {
		return err
	}
	// Had the kernel failed to store the old file, what was copied from it could be stale.
	if err := s.fail(s.syncLocked()); err != nil {
		return err
	}
	synced := c.length
	if err := errors.Join(writeHeader(c.draft, synced), c.draft.Sync()); err != nil {
		return err
	}
	if err := c.catchUp(); err != nil {
		return err
	}
	if err := c.switchFiles(); err != nil {
		return err
	}
	s.synced = synced
	// The failure is recorded before a waiting Sync can vouch for a rename that may not last.
	return s.fail(s.dir.sync())
}

func (c *compaction) switchFiles() error {
	s := c.store
	s.appending.Lock()
	defer s.appending.Unlock()
	if err := c.copyTail(); err != nil {
		return err
	}
	if err := s.dir.publishDraft(); err != nil {
		return err
	}
	s.log, c.draft = c.draft, s.log
	s.length.Store(c.length)
	return nil
}
