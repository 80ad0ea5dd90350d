// Package journal is the acceptors' vote log on disk.
//
// It writes two files in turn, so that in the steady state a commit overwrites allocated blocks and
// its fdatasync touches no metadata. Before anything in a new file is acknowledged the old one is
// marked as retired. Damage to one file therefore never brings back the other's older state. What
// no check can see, such as both files put back from an older copy, is left to package probation.
package journal

import (
	"errors"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/storage/disk"
)

const (
	defaultFileSize = 16 << 20
	// snapshotFactor keeps snapshots to a quarter of the bytes written, however large they grow.
	snapshotFactor = 4
)

// Journal implements swpipeline.Journal. One goroutine at a time uses it.
type Journal struct {
	options        Options
	current, spare disk.File
	// live is the current file's header. Its generation is 0 until the first commit.
	live header
	end  int64
	// spareRetired is false while the spare file's header may still say that it is live.
	spareRetired bool
	// appendable is false while the current file lacks something that the acceptors hold.
	appendable bool
	recovered  [][]byte
	buffer     []byte
	torn       error
}

// Torn describes an unreadable last commit that Open passed over, or is nil. Nothing in the file says
// whether that commit was ever acknowledged.
func (j *Journal) Torn() error { return j.torn }

// Empty reports whether nothing was ever committed.
func (j *Journal) Empty() bool { return j.live.generation == 0 }

// Replay visits the groups that Open found, once.
func (j *Journal) Replay(visit func(group []byte) error) error {
	groups := j.recovered
	j.recovered = nil
	for _, group := range groups {
		if len(group) == 0 {
			continue
		}
		if err := visit(group); err != nil {
			return err
		}
	}
	return nil
}

// Commit makes a group durable with one write and one sync. When the file is full, or after an
// error, it writes the snapshot to the other file instead.
func (j *Journal) Commit(group []byte, snapshot func(emit func(group []byte) error) error) error {
	if !j.Fits(len(group)) {
		return j.Replace(snapshot)
	}
	err := j.append(group)
	j.appendable = err == nil
	return err
}

// Fits reports whether Commit would append a group of this size, and so not call its snapshot.
func (j *Journal) Fits(size int) bool {
	limit := bodyStart + max(j.options.FileSize, snapshotFactor*(j.live.snapshotEnd-bodyStart))
	return j.appendable && j.end+groupHeadSize+int64(size) <= limit
}

// Replace makes the groups that snapshot emits the whole content, durably.
func (j *Journal) Replace(snapshot func(emit func(group []byte) error) error) error {
	err := j.switchFiles(snapshot)
	j.appendable = err == nil
	return err
}

// Close ends the log with an empty group, so that damage to the last commit cannot pass for a torn write.
func (j *Journal) Close() error {
	var err error
	if j.appendable {
		j.appendable, err = false, j.append(nil)
	}
	return errors.Join(err, j.current.Close(), j.spare.Close())
}

func (j *Journal) append(group []byte) (err error) {
	if j.end, err = j.writeGroup(j.current, j.live.salt, j.end, group); err != nil {
		return err
	}
	return j.current.Sync()
}

func (j *Journal) writeGroup(file disk.File, salt uint64, offset int64, group []byte) (end int64, err error) {
	if len(group) > maxGroup {
		return offset, fmt.Errorf("a group of %d bytes passes the limit of %d", len(group), maxGroup)
	}
	j.buffer = appendGroup(j.buffer[:0], salt, offset, group)
	_, err = file.WriteAt(j.buffer, offset)
	return offset + int64(len(j.buffer)), err
}

func (j *Journal) switchFiles(snapshot func(emit func(group []byte) error) error) error {
	if err := j.retireSpare(); err != nil {
		return err
	}
	next := j.newHeader(j.live.generation + 1)
	next.live, next.salt, next.snapshotEnd = true, j.options.Salt(), bodyStart
	err := snapshot(func(group []byte) (err error) {
		next.snapshotEnd, err = j.writeGroup(j.spare, next.salt, next.snapshotEnd, group)
		return err
	})
	if err != nil {
		return err
	}
	if err := j.spare.Sync(); err != nil {
		return err
	}
	j.spareRetired = false
	if err := writeHeader(j.spare, &next); err != nil {
		return err
	}
	j.current, j.spare, j.live, j.end = j.spare, j.current, next, next.snapshotEnd
	return j.retireSpare()
}

func (j *Journal) retireSpare() error {
	if j.spareRetired {
		return nil
	}
	retired := j.newHeader(j.live.generation)
	err := writeHeader(j.spare, &retired)
	j.spareRetired = err == nil
	return err
}

func (j *Journal) newHeader(generation uint64) header {
	return header{cluster: j.options.Cluster, node: j.options.Node, generation: generation}
}

func writeHeader(file disk.File, h *header) error {
	if _, err := file.WriteAt(h.encode(), 0); err != nil {
		return err
	}
	return file.Sync()
}
