package filestore

import (
	"bytes"
	"sync/atomic"

	"github.com/google/btree"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	spaces     = state.Replication + 1
	treeDegree = 16
	// entryOverhead is about what an entry takes in the file beside its key and value.
	entryOverhead = 4
)

type entry struct{ key, value []byte }

func (e entry) size() int64 { return int64(len(e.key) + len(e.value) + entryOverhead) }

// trees holds one ordered map for each space, and implements state.Reader.
type trees [spaces]*btree.BTreeG[entry]

func (t *trees) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	stored, found := t[space].Get(entry{key: key})
	return append(buffer, stored.value...), found, nil
}

func (t *trees) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	t[space].AscendGreaterOrEqual(entry{key: start}, func(e entry) bool { return visit(e.key, e.value) })
	return nil
}

// table is the store's contents, in memory.
type table struct {
	trees
	// liveBytes is about the size of a compacted file.
	liveBytes int64
	snapshots atomic.Int32
}

func newTable() *table {
	t := new(table)
	for space := range t.trees {
		t.trees[space] = btree.NewG(treeDegree, func(a, b entry) bool { return bytes.Compare(a.key, b.key) < 0 })
	}
	return t
}

func (t *table) apply(writes []state.Write) {
	for i := range writes {
		write := &writes[i]
		if t.overwrite(write) {
			continue
		}
		var old entry
		var existed bool
		if tree := t.trees[write.Space]; write.Delete {
			old, existed = tree.Delete(entry{key: write.Key})
		} else {
			split := len(write.Key)
			both := append(append(make([]byte, 0, split+len(write.Value)), write.Key...), write.Value...)
			fresh := entry{key: both[:split:split], value: both[split:]}
			old, existed = tree.ReplaceOrInsert(fresh)
			t.liveBytes += fresh.size()
		}
		if existed {
			t.liveBytes -= old.size()
		}
	}
}

// overwrite changes a value in place if it keeps its length and no snapshot shares it. The replica
// rewrites its position in every Write, and this keeps that from allocating.
func (t *table) overwrite(write *state.Write) bool {
	if write.Delete || t.snapshots.Load() != 0 {
		return false
	}
	old, found := t.trees[write.Space].Get(entry{key: write.Key})
	if !found || len(old.value) != len(write.Value) {
		return false
	}
	copy(old.value, write.Value)
	return true
}

// snapshot shares the table's nodes, which the table copies before it changes them.
type snapshot struct {
	trees
	source *table
}

func (t *table) snapshot() *snapshot {
	t.snapshots.Add(1)
	view := &snapshot{source: t}
	for space, tree := range t.trees {
		view.trees[space] = tree.Clone()
	}
	return view
}

func (s *snapshot) Release() {
	if s.source != nil {
		s.source.snapshots.Add(-1)
		*s = snapshot{}
	}
}
