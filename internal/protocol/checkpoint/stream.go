package checkpoint

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// A checkpoint or backup is the magic, a version byte and frames. A frame is a 32-bit length, that
// many bytes, and the CRC-32C of all frames' bytes so far. The first frame is the manifest. Each
// included log then has frames of writes, closed by an empty frame. The version is the level of the
// stores, so that a release which would misread their records refuses them.
const (
	streamMagic = "ppaxos-cut"
	// maxFrame fits a page that ends with the largest write.
	maxFrame = stores.PageBytes + stores.MaxCommandWrites + 1<<20
)

var (
	be           = binary.BigEndian
	castagnoli   = crc32.MakeTable(crc32.Castagnoli)
	errBadStream = errors.New("the stream is damaged")
)

type streamWriter struct {
	to      io.Writer
	sum     uint32
	written int64
	buffer  []byte
}

func (w *streamWriter) start(m *Manifest) error {
	w.buffer = append([]byte(streamMagic), byte(max(m.Level, wire.Level1)))
	return w.frame(m.Encode())
}

func (w *streamWriter) frame(payload []byte) error {
	w.sum = crc32.Update(w.sum, castagnoli, payload)
	w.buffer = be.AppendUint32(append(be.AppendUint32(w.buffer, uint32(len(payload))), payload...), w.sum)
	count, err := w.to.Write(w.buffer)
	w.written, w.buffer = w.written+int64(count), w.buffer[:0]
	return err
}

// Reader reads a stream.
type Reader struct {
	Manifest Manifest

	from   io.Reader
	sum    uint32
	buffer []byte
}

func (r *Reader) read(size int) ([]byte, error) {
	r.buffer = slices.Grow(r.buffer[:0], size)[:size]
	_, err := io.ReadFull(r.from, r.buffer)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("the stream ends early: %w", io.ErrUnexpectedEOF)
	}
	return r.buffer, err
}

// NewReader reads the start of a stream, which must be of a cluster with the given number of logs.
func NewReader(from io.Reader, logs int) (*Reader, error) {
	r := &Reader{from: from}
	head, err := r.read(len(streamMagic) + 1)
	switch {
	case err != nil:
		return nil, err
	case !bytes.HasPrefix(head, []byte(streamMagic)):
		return nil, errors.New("it is not a ppaxos checkpoint or backup")
	case head[len(streamMagic)] == 0 || head[len(streamMagic)] > byte(wire.KnownLevel):
		return nil, fmt.Errorf("it has format %d, but this version reads up to format %d", head[len(streamMagic)], wire.KnownLevel)
	}
	r.Manifest.Level = wire.Level(head[len(streamMagic)])
	payload, err := r.frame()
	if err == nil {
		err = r.Manifest.Decode(payload, logs)
	}
	return r, err
}

// frame returns a checked payload that is valid until the next call.
func (r *Reader) frame() ([]byte, error) {
	head, err := r.read(4)
	if err != nil {
		return nil, err
	}
	size := int(be.Uint32(head))
	if size > maxFrame {
		return nil, errBadStream
	}
	body, err := r.read(size + 4)
	if err != nil {
		return nil, err
	}
	if r.sum = crc32.Update(r.sum, castagnoli, body[:size]); r.sum != be.Uint32(body[size:]) {
		return nil, fmt.Errorf("%w: a checksum does not match", errBadStream)
	}
	return body[:size], nil
}

// NextStore hands the writes of the next included log to apply, a frame at a time.
func (r *Reader) NextStore(apply func([]state.Write) error) error {
	var writes []state.Write
	for {
		payload, err := r.frame()
		if err != nil || len(payload) == 0 {
			return err
		}
		if writes, err = stores.DecodeWrites(writes[:0], payload); err != nil {
			return errBadStream
		}
		if err := apply(writes); err != nil {
			return err
		}
	}
}

// Fill writes the next included log into an empty store, and checks that it has the announced version.
func (r *Reader) Fill(store state.Store, announced stores.Version) error {
	if err := r.NextStore(store.Write); err != nil {
		return err
	}
	stored, err := stores.ReadPosition(store)
	if err == nil && stored.Version != announced {
		return errBadStream
	}
	return err
}
