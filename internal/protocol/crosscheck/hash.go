package crosscheck

import (
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Hash is a running hash. It guards against accidents, not against an adversary.
type Hash uint64

// Mix folds a word in.
func (h Hash) Mix(word uint64) Hash {
	mixed := (uint64(h) ^ word) * 0x9e3779b97f4a7c15
	return Hash(mixed ^ mixed>>29 + 1)
}

// MixValue folds in which value was applied. The envelope names its commands, and what they did is
// folded in by MixCommand, so their bytes need not be read again.
func (h Hash) MixValue(value []byte) Hash {
	return h.Mix(xxhash.Sum64(value[:min(len(value), wire.ExtraEnvelopeSize)]) + uint64(len(value)))
}

// MixCommand folds in one command's encoded outcome and the SumWrites of all that it wrote.
func (h Hash) MixCommand(outcome []byte, writes uint64) Hash {
	if len(outcome) == 1 { // Most writes reply with nothing.
		return h.Mix(uint64(outcome[0]) + writes)
	}
	return h.Mix(xxhash.Sum64(outcome) + writes)
}

// SumWrites sums up what a batch's writes from the first on leave behind. Their order and whatever they
// overwrite among themselves do not count, since those make no replica differ.
func SumWrites(batch *stores.Batch, first int) (sum uint64) {
	for i, writes := first, batch.Writes(); i < len(writes); i++ {
		if i+1 < len(writes) && batch.Overwritten(i) {
			continue
		}
		w := &writes[i]
		one := Hash(xxhash.Sum64(w.Key)).Mix(uint64(w.Space))
		if !w.Delete {
			one = one.Mix(xxhash.Sum64(w.Value))
		}
		sum += uint64(one)
	}
	return sum
}

// The sizes of a History: it reaches half a million positions back.
const (
	exactHashes  = 1024
	coarseHashes = 2048
)

// History remembers one log's running hash at its latest positions, and at every wire.CoarseStride-th
// for longer. The hash at a position covers the values below it. Any goroutine may use it.
type History struct {
	mutex sync.Mutex
	// The positions in [first, last] have been recorded.
	first, last uint64
	exact       [exactHashes]Hash
	coarse      [coarseHashes]Hash
}

// Reset forgets all but one position.
func (h *History) Reset(position uint64, hash Hash) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.first = position
	h.set(position, hash)
}

// Extend records the hashes of the positions that follow the last.
func (h *History) Extend(hashes []Hash) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for _, hash := range hashes {
		h.set(h.last+1, hash)
	}
}

func (h *History) set(position uint64, hash Hash) {
	h.last, h.exact[position%exactHashes] = position, hash
	if position%wire.CoarseStride == 0 {
		h.coarse[position/wire.CoarseStride%coarseHashes] = hash
	}
}

// At returns the hash at a position, or 0 if that is not remembered.
func (h *History) At(position uint64) Hash {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	switch age := h.last - position; {
	case position < h.first || position > h.last:
	case age < exactHashes:
		return h.exact[position%exactHashes]
	case position%wire.CoarseStride == 0 && age < coarseHashes*wire.CoarseStride:
		return h.coarse[position/wire.CoarseStride%coarseHashes]
	}
	return 0
}
