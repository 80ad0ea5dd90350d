package filestore

import (
	"bufio"
	"fmt"
	"io"
	"slices"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const ioBufferSize = 256 << 10

// recoverFile loads the file into contents, cuts off a torn tail, makes the rest durable and
// returns its length.
func recoverFile(log file, contents *table) (int64, error) {
	info, err := log.Stat()
	if err != nil {
		return 0, err
	}
	if info.Size() < headerSize {
		return 0, fmt.Errorf("%w: its header is cut short", errCorrupt)
	}
	var header [headerSize]byte
	if _, err := log.ReadAt(header[:], 0); err != nil {
		return 0, err
	}
	synced, err := decodeHeader(&header)
	if err != nil {
		return 0, err
	}
	length, err := replay(log, synced, info.Size(), contents)
	if err != nil {
		return 0, err
	}
	if err := log.Truncate(length); err != nil {
		return 0, err
	}
	if err := log.Sync(); err != nil {
		return 0, err
	}
	return length, writeHeader(log, length)
}

// replay applies the records up to the first damaged one, and returns where they end.
//
// It writes those past the synced length back to the file. After a failed fsync the kernel keeps
// their pages in its cache but marks them clean, so that no later fsync would store them.
func replay(log file, synced, size int64, contents *table) (int64, error) {
	end := int64(headerSize)
	in := bufio.NewReaderSize(io.NewSectionReader(log, end, size-end), ioBufferSize)
	rewrite := bufio.NewWriterSize(io.NewOffsetWriter(log, synced), ioBufferSize)
	var record []byte
	var writes []state.Write
	for size-end >= recordHeadSize {
		head, err := in.Peek(recordHeadSize)
		if err != nil {
			return 0, err
		}
		next := end + recordSize(head)
		if next > size || (end < synced && synced < next) {
			break
		}
		record = slices.Grow(record[:0], int(next-end))[:next-end]
		if _, err := io.ReadFull(in, record); err != nil {
			return 0, err
		}
		var intact bool
		if writes, intact = decodeRecord(writes[:0], record); !intact {
			break
		}
		if end >= synced {
			if _, err := rewrite.Write(record); err != nil {
				return 0, err
			}
		}
		contents.apply(writes)
		end = next
	}
	if end < synced {
		return 0, fmt.Errorf("%w: the record at byte %d is damaged or missing, though %d bytes were synced", errCorrupt, end, synced)
	}
	return end, rewrite.Flush()
}
