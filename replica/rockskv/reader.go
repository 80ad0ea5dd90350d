package rockskv

import (
	"io/fs"

	"github.com/linxGnu/grocksdb"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// reader implements state.Reader for a store or a snapshot.
type reader struct {
	*database
	options *grocksdb.ReadOptions
	getter  nativeGetter
}

func newReader(source *database, options *grocksdb.ReadOptions) reader {
	return reader{database: source, options: options, getter: newNativeGetter(source.db, options, source.families)}
}

func (r *reader) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	if r.db == nil {
		return buffer, false, fs.ErrClosed
	}
	r.counts.Inc(gets)
	value, found, err := r.getter.get(space, key, buffer)
	return value, found, r.describe("read", err)
}

func (r *reader) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	if r.db == nil {
		return fs.ErrClosed
	}
	r.counts.Inc(scans)
	cursor := r.db.NewIteratorCF(r.options, r.families[space])
	defer cursor.Close()
	if len(start) == 0 {
		cursor.SeekToFirst()
	} else {
		cursor.Seek(start)
	}
	for cursor.Valid() && visit(cursor.Key().Data(), cursor.Value().Data()) {
		cursor.Next()
	}
	return r.describe("scan", cursor.Err())
}

type snapshot struct {
	reader
	point *grocksdb.Snapshot
}

func (s *snapshot) Release() {
	if s.point != nil {
		s.options.Destroy()
		s.db.ReleaseSnapshot(s.point)
		s.point = nil
	}
}
