package learning

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sort"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/prefetch"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// entryHeadSize is the length that precedes each value in a chunk.
	entryHeadSize = 2
	// pinLasts is how long, in failure timeouts, a peer that has its checkpoint may make no progress.
	pinLasts = 750
)

// LeastChunk returns the size of a chunk that holds one value.
func LeastChunk(maxValue int) int { return entryHeadSize + maxValue }

var errSpillFull = errors.New("the spill file is full")

// SpillFile is a scratch file that is gone after Close or a crash.
type SpillFile interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

// Transfer is a checkpoint on its way to a peer.
type Transfer interface {
	// Released reports whether all of it has been sent, or never will be.
	Released() bool
}

// Recent keeps the latest applied values for peers that fall behind. While a peer installs a
// checkpoint, chunks that it will need go to a scratch file instead of being dropped.
type Recent struct {
	link  *link
	peers *PeerProgress
	// inMemory bounds len(chunks).
	inMemory int
	// spilled is followed without a gap by chunks.
	spilled, chunks []chunk
	file            SpillFile
	// written counts the chunks put in the file, which is a ring of them.
	written int64
	buffer  []byte
	pins    [cluster.MaxReplicas]pin
	pinned  int
}

// chunk holds the values in [first, end), in data or at an offset of the spill file.
type chunk struct {
	first, end uint64
	data       []byte
	offset     int64
	size       int
}

// pin keeps the values from position on for one peer.
type pin struct {
	// cut is the checkpoint that the peer is reading or has read. It is nil for no pin.
	cut      Transfer
	position uint64
	expires  time.Duration
}

// Append keeps the value that is being applied.
func (r *Recent) Append(position uint64, value []byte) {
	last := len(r.chunks) - 1
	if last < 0 || len(r.chunks[last].data)+entryHeadSize+len(value) > cap(r.chunks[last].data) {
		r.startChunk(position)
		last = len(r.chunks) - 1
	}
	c := &r.chunks[last]
	c.data, c.end = append(binary.BigEndian.AppendUint16(c.data, uint16(len(value))), value...), position+1
	prefetch.Ahead(c.data[:cap(c.data)], len(c.data), entryHeadSize+len(value))
}

func (r *Recent) startChunk(position uint64) {
	if len(r.chunks) < r.inMemory {
		r.chunks = append(r.chunks, chunk{first: position, data: make([]byte, 0, r.link.ChunkBytes)})
		return
	}
	oldest := r.chunks[0]
	if err := r.spill(oldest); err != nil {
		r.abandon(err)
	}
	r.chunks = append(slices.Delete(r.chunks, 0, 1), chunk{first: position, data: oldest.data[:0]})
}

func (r *Recent) spill(c chunk) (err error) {
	if r.pinned == 0 {
		return nil
	}
	needed := ^uint64(0)
	for _, p := range r.pins {
		if p.cut != nil {
			needed = min(needed, p.position)
		}
	}
	for len(r.spilled) > 0 && r.spilled[0].end <= needed {
		r.spilled = r.spilled[1:]
	}
	if c.end <= needed {
		return nil
	}
	chunkBytes := int64(r.link.ChunkBytes)
	capacity := r.link.SpillBytes / chunkBytes
	if int64(len(r.spilled)) >= capacity {
		return errSpillFull
	}
	if r.file == nil {
		if r.file, err = r.link.Spill(); err != nil {
			r.file = nil
			return err
		}
	}
	offset := r.written % capacity * chunkBytes
	if _, err := r.file.WriteAt(c.data, offset); err != nil {
		return err
	}
	r.written++
	r.spilled = append(r.spilled, chunk{first: c.first, end: c.end, offset: offset, size: len(c.data)})
	r.link.events.Inc(chunkSpilled)
	return nil
}

// abandon gives up the pins. The peers will ask for another checkpoint; this replica is unharmed.
func (r *Recent) abandon(err error) {
	r.link.Logger.Warn("cannot keep the log for a peer that is catching up", zap.Error(err))
	r.link.events.Inc(spillAbandoned)
	r.unpinAll()
}

func (r *Recent) unpinAll() {
	if r.file != nil {
		_ = r.file.Close() // Scratch data: nothing is lost.
	}
	r.file, r.spilled, r.written, r.buffer, r.pinned = nil, nil, 0, nil, 0
	clear(r.pins[:])
}

// Reset forgets every value and pin.
func (r *Recent) Reset() {
	r.unpinAll()
	r.chunks = nil
}

// Pin keeps the values from position on for a peer that reads a checkpoint.
func (r *Recent) Pin(peer int, cut Transfer, position uint64) {
	if r.pins[peer].cut == nil {
		r.pinned++
	}
	r.pins[peer] = pin{cut: cut, position: position}
}

// ReleasePins moves each pin along with its peer, and drops it once the peer has caught up or stopped.
func (r *Recent) ReleasePins(now time.Duration) {
	for peer := 0; r.pinned > 0 && peer < len(r.pins); peer++ {
		p := &r.pins[peer]
		if p.cut == nil {
			continue
		}
		applied, sending := r.peers.Applied(peer), !p.cut.Released()
		if sending || applied > p.position || p.expires == 0 {
			p.position, p.expires = max(p.position, applied), now+pinLasts*r.link.Cluster.FailureTimeout
		}
		caughtUp := applied >= p.position && (len(r.chunks) == 0 || applied >= r.chunks[len(r.chunks)/2].first)
		if !sending && caughtUp || now >= p.expires {
			*p = pin{}
			if r.pinned--; r.pinned == 0 {
				r.unpinAll()
			}
		}
	}
}

// read visits the values from a position on, and reports whether that position is kept. It reads at
// most one chunk from the disk.
func (r *Recent) read(from uint64, visit func(position uint64, value []byte, lastInReach bool) bool) bool {
	chunks := r.chunks
	if len(chunks) > 0 && from < chunks[0].first {
		chunks = r.unspill(from)
	}
	index := sort.Search(len(chunks), func(i int) bool { return from < chunks[i].end })
	if index == len(chunks) || from < chunks[index].first {
		return false
	}
	end := chunks[len(chunks)-1].end
	for _, c := range chunks[index:] {
		for position, rest := c.first, c.data; position < c.end; position++ {
			size := entryHeadSize + int(binary.BigEndian.Uint16(rest))
			if position >= from && !visit(position, rest[entryHeadSize:size], position+1 == end) {
				return true
			}
			rest = rest[size:]
		}
	}
	return true
}

// unspill returns the spilled chunk that may hold a position, if there is one.
func (r *Recent) unspill(position uint64) []chunk {
	index := sort.Search(len(r.spilled), func(i int) bool { return position < r.spilled[i].end })
	if index == len(r.spilled) || position < r.spilled[index].first {
		return nil
	}
	c := r.spilled[index]
	r.buffer = slices.Grow(r.buffer[:0], c.size)[:c.size]
	if count, err := r.file.ReadAt(r.buffer, c.offset); count < c.size {
		r.abandon(err)
		return nil
	}
	r.link.events.Inc(spillServed)
	c.data = r.buffer
	return []chunk{c}
}

// Serve answers a LogRequest with the values below applied.
func (r *Recent) Serve(h *wire.Header, applied uint64, out *packet.Outbox) {
	from, peer := h.Position(), r.link.Members.Replicas[h.Sender]
	if from >= applied {
		return
	}
	answer := r.link.header(wire.Decided)
	end, sent := min(from+min(max(uint64(h.ValuesWanted()), 1), mostAsked), applied), 0
	kept := r.read(from, func(position uint64, value []byte, lastInReach bool) bool {
		sent += wire.Size(len(value))
		last := lastInReach || position+1 == end || sent >= answerBytes
		if last {
			answer.Flags = wire.FlagLast
		}
		answer.SetPosition(position)
		out.Add(peer, answer.Build(out, value))
		return !last
	})
	if !kept {
		answer.Flags = wire.FlagTrimmed
		answer.SetPosition(from)
		out.Add(peer, answer.Build(out))
	}
}
