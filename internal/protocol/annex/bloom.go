package annex

import "math/bits"

// A filter takes between 32 KiB and 2 MiB. With 4 keys in a word it errs for one key in 200, and with 8
// for one in 30.
const (
	leastWords = 1 << 12
	mostWords  = 1 << 18
)

// bloom is a Bloom filter that keeps a key's bits in one word, so that a lookup misses the cache once.
type bloom struct {
	words []uint64
	// salt differs from one filter to the next, so that they err for different keys.
	salt uint64
}

// newBloom has a word for each key, within the bounds, which leaves room for those to come.
func newBloom(keys int, salt uint64) *bloom {
	return &bloom{make([]uint64, min(max(1<<bits.Len(uint(keys)), leastWords), mostWords)), salt}
}

func (b *bloom) locate(hash uint64) (word *uint64, mask uint64) {
	high, low := bits.Mul64(hash+b.salt, 0x9e3779b97f4a7c15)
	mixed := high ^ low
	mask = 1<<(mixed&63) | 1<<(mixed>>6&63) | 1<<(mixed>>12&63) | 1<<(mixed>>18&63)
	return &b.words[mixed>>32&uint64(len(b.words)-1)], mask
}

// add does nothing to a nil filter.
func (b *bloom) add(hash uint64) {
	if b != nil {
		word, mask := b.locate(hash)
		*word |= mask
	}
}

// lacks is false for a nil filter.
func (b *bloom) lacks(hash uint64) bool {
	if b == nil {
		return false
	}
	word, mask := b.locate(hash)
	return *word&mask != mask
}
