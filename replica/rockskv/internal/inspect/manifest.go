package inspect

// A manifest's records are edits, each a list of tagged fields. These are the tags that RocksDB writes
// under a store's options; it keeps their numbers for good (db/version_edit.h).
const (
	tagComparator     = 1
	tagLogNumber      = 2
	tagNextFileNumber = 3
	tagLastSequence   = 4
	tagDeletedFile    = 6
	tagPrevLogNumber  = 9
	tagOldestLog      = 10
	tagNewFile        = 103
	tagFamily         = 200
	tagAddFamily      = 201
	tagLastFamily     = 203
	// A field whose tag has this bit is a string that a reader may skip.
	tagSkippable = 1 << 13
	// tagEndOfFile ends the optional fields of a new file.
	tagEndOfFile = 1
)

// families is the number of column families in a store, whose ids count from 0.
const families = 2

// manifest is the state that a manifest's edits lead to.
type manifest struct {
	// tables has the sizes of the table files in use, and retired the files that once were.
	tables  map[uint64]uint64
	retired map[uint64]bool
	// Each family's tables hold its writes up to the sequence number flushed, which are all that the
	// logs before nextLog have for it.
	families     [families]struct{ nextLog, flushed uint64 }
	familyCount  int
	keepLog      uint64
	lastSequence uint64
}

func newManifest() *manifest {
	return &manifest{tables: map[uint64]uint64{}, retired: map[uint64]bool{}, familyCount: 1}
}

// oldestLog is the lowest number of a log that recovery reads.
func (m *manifest) oldestLog() uint64 {
	return max(m.keepLog, min(m.families[0].nextLog, m.families[1].nextLog))
}

// apply reports whether the edit is one that a store can have written.
func (m *manifest) apply(edit []byte) bool {
	var family, nextLog, flushed uint64
	in := fields{rest: edit}
	for in.more() {
		switch tag := in.number(); tag {
		case tagComparator:
			in.text()
		case tagNextFileNumber, tagPrevLogNumber, tagLastFamily:
			in.number()
		case tagLogNumber:
			nextLog = in.number()
		case tagLastSequence:
			m.lastSequence = max(m.lastSequence, in.number())
		case tagOldestLog:
			m.keepLog = max(m.keepLog, in.number())
		case tagDeletedFile:
			in.number() // The level.
			number := in.number()
			delete(m.tables, number)
			m.retired[number] = true
		case tagNewFile:
			flushed = max(flushed, m.addTable(&in))
		case tagFamily:
			family = in.number()
		case tagAddFamily:
			in.text()
			m.familyCount++
		default:
			if in.text(); tag&tagSkippable == 0 {
				return false
			}
		}
	}
	if in.bad || family >= families {
		return false
	}
	known := &m.families[family]
	known.nextLog, known.flushed = max(known.nextLog, nextLog), max(known.flushed, flushed)
	return true
}

// addTable reads a new file's fields, and returns its highest sequence number.
func (m *manifest) addTable(in *fields) uint64 {
	in.number() // The level.
	number, size := in.number(), in.number()
	m.tables[number] = size
	in.text()   // The first key.
	in.text()   // The last key.
	in.number() // The lowest sequence number.
	highest := in.number()
	for !in.bad && in.number() != tagEndOfFile {
		in.text()
	}
	return highest
}
