package filestore

import (
	"bufio"
	"errors"
	"io"
	"slices"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const ioBufferSize = 256 << 10

// recoverFile loads the file into contents, cuts off a torn tail, makes the rest durable and
// returns its length.
//
// It writes the records past the synced length back to the file. After a failed fsync the kernel keeps
// their pages in its cache but marks them clean, so that no later fsync would store them.
func recoverFile(log file, contents *table) (int64, error) {
	info, err := log.Stat()
	if err != nil {
		return 0, err
	}
	synced, err := readHeader(log)
	if err != nil {
		return 0, err
	}
	rewrite := bufio.NewWriterSize(io.NewOffsetWriter(log, synced), ioBufferSize)
	length, err := replay(log, synced, info.Size(), func(at int64, record []byte, writes []state.Write) (err error) {
		if contents.apply(writes); at >= synced {
			_, err = rewrite.Write(record)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	if err := rewrite.Flush(); err != nil {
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

func readHeader(log io.ReaderAt) (synced int64, err error) {
	var header [headerSize]byte
	if _, err := log.ReadAt(header[:], 0); err != nil {
		return 0, shortIsDamage(err)
	}
	return decodeHeader(&header)
}

// shortIsDamage takes the error of reading bytes that the file must have.
func shortIsDamage(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return damage("has been shortened")
	}
	return err
}

// replay visits the records up to the first damaged one, and returns where they end.
func replay(log io.ReaderAt, synced, size int64, visit func(at int64, record []byte, writes []state.Write) error) (int64, error) {
	end := int64(headerSize)
	in := bufio.NewReaderSize(io.NewSectionReader(log, end, size-end), ioBufferSize)
	var record []byte
	var writes []state.Write
	for size-end >= recordHeadSize {
		head, err := in.Peek(recordHeadSize)
		if err != nil {
			return 0, shortIsDamage(err)
		}
		next := end + recordSize(head)
		if next > size || (end < synced && synced < next) {
			break
		}
		record = slices.Grow(record[:0], int(next-end))[:next-end]
		if _, err := io.ReadFull(in, record); err != nil {
			return 0, shortIsDamage(err)
		}
		var intact bool
		if writes, intact = decodeRecord(writes[:0], record); !intact {
			break
		}
		if err := visit(end, record, writes); err != nil {
			return 0, err
		}
		end = next
	}
	if end < synced {
		return 0, damage("is whole only up to byte %d, and %d were fsynced", end, synced)
	}
	return end, nil
}
