package inspect

import (
	"bytes"
	"fmt"
	"slices"
)

// A log's records are write batches: the sequence number of the first write (8), the number of writes
// (4), and the writes. Before them a store puts its token, as an entry that RocksDB logs and ignores.
const (
	batchHeadSize = 12
	tagLogOnly    = 3
)

// AppendToken appends the entry that marks a write batch as written under token.
func AppendToken(batch []byte, token uint64) []byte {
	return le.AppendUint64(append(batch, tagLogOnly, 8), token)
}

// chain follows the sequence numbers from log to log. RocksDB does not: when a power loss keeps a
// newer log and loses the end of an older one, it replays both, and the store has a hole.
type chain struct {
	*inspector
	// next is the sequence number that must come next, or 0 before the first batch.
	next uint64
	// The chain ends in the log numbered log, at length. If broken, the later logs do not continue it.
	log, length uint64
	broken      bool
}

// checkLogs finds the longest run of whole batches, and requires it to cover all that was fsynced.
func (i *inspector) checkLogs() error {
	oldest := i.manifest.oldestLog()
	logs := slices.DeleteFunc(slices.Clone(i.logs), func(number uint64) bool { return number < oldest })
	needed := []uint64{i.synced.Log}
	if i.ours {
		needed = append(needed, max(oldest, i.synced.FirstLog))
	}
	for _, number := range needed {
		if number != 0 && number >= oldest && !slices.Contains(logs, number) {
			return i.damage(logName(number), "is missing")
		}
	}
	c := chain{inspector: i}
	for _, number := range logs {
		i.Lengths[logName(number)] = 0
		if !c.broken {
			if err := c.follow(number); err != nil {
				return err
			}
		}
	}
	return c.checkReach(logs)
}

func (c *chain) follow(number uint64) error {
	name := logName(number)
	file, err := c.read(name)
	if err != nil {
		return err
	}
	in, end := records{file: file}, 0
	for batch, ok := in.next(); ok; batch, ok = in.next() {
		if err := c.add(number, batch); err != nil {
			return err
		}
		if c.broken {
			break
		}
		end = in.end
	}
	if in.garbled && !c.ours {
		return c.damage(name, fmt.Sprintf("has a record at byte %d that fails its checksum", end))
	}
	if end > 0 || !c.broken {
		c.log, c.length, c.Lengths[name] = number, uint64(end), uint64(end)
	}
	// RocksDB starts no new log while the current one is empty.
	c.broken = c.broken || end < len(file) || end == 0
	return nil
}

func (c *chain) add(log uint64, batch []byte) error {
	foreign := func() error { return c.damage(logName(log), "was not written at this place in this store") }
	if len(batch) < batchHeadSize {
		return foreign()
	}
	sequence, count := le.Uint64(batch), uint64(le.Uint32(batch[8:]))
	if count == 0 {
		// RocksDB adds such a batch when it recovers from a torn log by itself.
		return nil
	}
	if (c.ours && !bytes.HasPrefix(batch[batchHeadSize:], c.token)) || sequence < c.next {
		return foreign()
	}
	for _, family := range c.manifest.families {
		if log >= family.nextLog && sequence <= family.flushed {
			return foreign()
		}
	}
	if c.next == 0 && sequence > c.manifest.lastSequence+1 {
		return c.damage(logName(log), "does not follow the tables: a log before it is missing")
	}
	if c.broken = c.next != 0 && sequence > c.next; !c.broken {
		c.next = sequence + count
	}
	return nil
}

// checkReach requires the chain to reach what is known to be durable. Beside the record, the manifest
// tells: RocksDB fsyncs the logs before it flushes one family, so that the other can follow.
func (c *chain) checkReach(logs []uint64) error {
	short := slices.Contains(logs, c.synced.Log) && (c.log < c.synced.Log || c.log == c.synced.Log && c.length < c.synced.LogLength)
	for _, family := range c.manifest.families {
		short = short || len(logs) > 0 && logs[0] < family.nextLog && c.next <= family.flushed
	}
	if !short {
		return nil
	}
	what := fmt.Sprintf("is whole only up to byte %d, and more was fsynced", c.length)
	if at := slices.Index(logs, c.log); at+1 < len(logs) {
		what += fmt.Sprintf(": the rest of it, or a log up to %s, is damaged or missing", logName(logs[at+1]))
	}
	return c.damage(logName(c.log), what)
}
