package annex

import (
	"bytes"

	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/logtime"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Filtered is the first byte of the annex keys that are asked for far more often than they exist. A
// replica answers nearly all misses among them from memory.
const Filtered = 'r'

var filteredPrefix = []byte{logtime.KeyAnnex, Filtered}

// Reads that find nothing pay for the scan that builds a new filter. Each adds wastedRead to a debt, and
// each read that the filter saves takes 1 off. So a filter that is right 32 times in 33 is left alone.
const (
	wastedRead = 32
	// stepDebt buys one step, which reads stepBytes of keys and charges keyOverhead for each.
	stepDebt    = 256 * wastedRead
	stepBytes   = 64 << 10
	keyOverhead = 48
	// restDebt buys the first step of a later scan, and any step while there are more than tooManyKeys,
	// for which even a new filter errs often.
	restDebt    = 16 * stepDebt
	tooManyKeys = 8 * mostWords
)

// FilteredStore sits below everything that writes to a store, so no write can pass it unseen. Its filter
// may have keys that the store lacks, and never the reverse: it saves reads and changes no result.
type FilteredStore struct {
	state.Store
	// current has every filtered key of the store. It is nil until the first scan ends.
	current *bloom
	// next is nil between scans. It has the keys before cursor, and all that were put since its scan began.
	next   *bloom
	cursor []byte
	// keys is the count of the latest scan, so far if it is under way.
	keys  int
	scans uint64
	debt  int
}

// Filter takes over a partition's store, and spares it the reads of Filtered keys that it does not have.
// A filter cannot forget a key, so once it errs often it is replaced, in bounded steps.
func Filter(store state.Store) *FilteredStore { return &FilteredStore{Store: store} }

func isFiltered(space state.Space, key []byte) bool {
	return space == state.Replication && bytes.HasPrefix(key, filteredPrefix)
}

// Hash is that of the annex key made of Filtered and name.
func Hash(name []byte) uint64 { return xxhash.Sum64(name) }

func hashOf(stored []byte) uint64 { return Hash(stored[len(filteredPrefix):]) }

// Lacks is true only if the store has no key with the Hash. It must not run beside Write or a Get of such a key.
func (f *FilteredStore) Lacks(hash uint64) bool {
	if !f.current.lacks(hash) {
		return false
	}
	f.debt = max(f.debt-1, 0)
	return true
}

// Write implements state.Store.
func (f *FilteredStore) Write(writes []state.Write) error {
	for i := range writes {
		if w := &writes[i]; !w.Delete && isFiltered(w.Space, w.Key) {
			hash := hashOf(w.Key)
			f.current.add(hash)
			f.next.add(hash)
		}
	}
	return f.Store.Write(writes)
}

// Get implements state.Reader.
func (f *FilteredStore) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	if !isFiltered(space, key) {
		return f.Store.Get(space, key, buffer)
	}
	if f.Lacks(hashOf(key)) {
		return buffer, false, nil
	}
	value, found, err := f.Store.Get(space, key, buffer)
	if err == nil && !found {
		if f.debt += wastedRead; f.debt >= f.priceOfStep() {
			f.debt, err = 0, f.step()
		}
	}
	return value, found, err
}

func (f *FilteredStore) priceOfStep() int {
	if (f.next == nil && f.current != nil) || f.keys > tooManyKeys {
		return restDebt
	}
	return stepDebt
}

// step scans some more keys into the next filter. That is sized by the scan before, so a store that has
// grown much takes two.
func (f *FilteredStore) step() error {
	if f.next == nil {
		f.scans++
		f.next, f.cursor, f.keys = newBloom(f.keys, f.scans), filteredPrefix, 0
	}
	var rest []byte
	spent := 0
	err := f.Scan(state.Replication, f.cursor, func(key, _ []byte) bool {
		if !bytes.HasPrefix(key, filteredPrefix) {
			return false
		}
		if spent >= stepBytes {
			rest = bytes.Clone(key)
			return false
		}
		f.next.add(hashOf(key))
		f.keys, spent = f.keys+1, spent+len(key)+keyOverhead
		return true
	})
	if err != nil {
		return err
	}
	if f.cursor = rest; rest == nil {
		f.current, f.next = f.next, nil
	}
	return nil
}
