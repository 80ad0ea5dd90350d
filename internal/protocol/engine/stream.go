package engine

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// A checkpoint or backup is the magic, a version byte and frames. A frame is a 32-bit length, that
// many bytes, and the CRC-32C of all frames' bytes so far. The first frame is the manifest. Each
// included log then has frames of writes, closed by an empty frame.
const (
	streamMagic   = "ppaxos-cut"
	streamVersion = 1
	// maxFrame fits a page that ends with the largest write.
	maxFrame = pageBytes + maxCommandWrites + 1<<20
)

var (
	castagnoli   = crc32.MakeTable(crc32.Castagnoli)
	errBadStream = errors.New("the stream is damaged")
)

// manifest describes a replica's stores at one instant. Without included logs it is the request for
// a checkpoint.
type manifest struct {
	cluster, epoch uint32
	replica        uint8
	logs           []manifestLog
}

type manifestLog struct {
	version
	included bool
}

const (
	manifestHeadSize = 9
	manifestLogSize  = 17
)

// manifest needs the workers paused, or every partition held.
func (e *Engine) manifest() manifest {
	m := manifest{cluster: e.config.ID, epoch: e.epoch, replica: e.id}
	for _, s := range e.shards {
		m.logs = append(m.logs, manifestLog{version: s.version()})
	}
	return m
}

func (m *manifest) encode() []byte {
	b := append(be.AppendUint32(be.AppendUint32(nil, m.cluster), m.epoch), m.replica)
	for _, log := range m.logs {
		b = append(be.AppendUint64(be.AppendUint64(b, log.applied), log.through), 0)
		if log.included {
			b[len(b)-1] = 1
		}
	}
	return b
}

func (m *manifest) decode(b []byte, logs int) error {
	count := (len(b) - manifestHeadSize) / manifestLogSize
	if count < 1 || count > cluster.MaxPartitions+1 || len(b) != manifestHeadSize+count*manifestLogSize {
		return errBadStream
	}
	if count != logs {
		return fmt.Errorf("it has %d partitions, but the cluster file says %d", count-1, logs-1)
	}
	*m = manifest{cluster: be.Uint32(b), epoch: be.Uint32(b[4:]), replica: b[8]}
	for b = b[manifestHeadSize:]; len(b) > 0; b = b[manifestLogSize:] {
		m.logs = append(m.logs, manifestLog{version{be.Uint64(b), be.Uint64(b[8:])}, b[16] != 0})
	}
	return nil
}

type streamWriter struct {
	to      io.Writer
	sum     uint32
	written int64
	buffer  []byte
}

func (w *streamWriter) start(m *manifest) error {
	w.buffer = append([]byte(streamMagic), streamVersion)
	return w.frame(m.encode())
}

func (w *streamWriter) frame(payload []byte) error {
	w.sum = crc32.Update(w.sum, castagnoli, payload)
	w.buffer = be.AppendUint32(append(be.AppendUint32(w.buffer, uint32(len(payload))), payload...), w.sum)
	count, err := w.to.Write(w.buffer)
	w.written, w.buffer = w.written+int64(count), w.buffer[:0]
	return err
}

type streamReader struct {
	from   io.Reader
	sum    uint32
	buffer []byte
}

func (r *streamReader) read(size int) ([]byte, error) {
	r.buffer = slices.Grow(r.buffer[:0], size)[:size]
	_, err := io.ReadFull(r.from, r.buffer)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("the stream ends early: %w", io.ErrUnexpectedEOF)
	}
	return r.buffer, err
}

func (r *streamReader) start(logs int) (m manifest, err error) {
	head, err := r.read(len(streamMagic) + 1)
	switch {
	case err != nil:
		return m, err
	case !bytes.HasPrefix(head, []byte(streamMagic)):
		return m, errors.New("it is not a ppaxos checkpoint or backup")
	case head[len(streamMagic)] != streamVersion:
		return m, fmt.Errorf("it has format %d, but this version reads format %d", head[len(streamMagic)], streamVersion)
	}
	payload, err := r.frame()
	if err == nil {
		err = m.decode(payload, logs)
	}
	return m, err
}

// frame returns a checked payload that is valid until the next call.
func (r *streamReader) frame() ([]byte, error) {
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

// log hands the writes of the next included log to apply, a frame at a time.
func (r *streamReader) log(apply func([]state.Write) error) error {
	var writes []state.Write
	for {
		payload, err := r.frame()
		if err != nil || len(payload) == 0 {
			return err
		}
		if writes, err = decodeWrites(writes[:0], payload); err != nil {
			return errBadStream
		}
		if err := apply(writes); err != nil {
			return err
		}
	}
}
