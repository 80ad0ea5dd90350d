package keyspace

// Entry is a key as a command sees it. A dead key is missing. To change a key, load it, set its Type or
// Deadline, and pass it to Put or Update once.
type Entry struct {
	record
	// Value is a string's value. It is valid until the next use of the Space, and Put cannot take it.
	Value []byte

	key       []byte
	partition int
	// stored is the record in the annex, if recorded, and hasValue says that a value may be stored.
	// Both may be the remains of a dead key.
	stored             record
	recorded, hasValue bool
	// choreDone says that a sweep is about to delete the chore that stored names.
	choreDone bool
}

// Exists reports whether the key is there.
func (e *Entry) Exists() bool { return e.Type != None }

// Load reads a key.
func (s *Space) Load(key []byte) (e Entry) {
	e.key = key
	alive := !s.loadRecord(&e) || s.alive(&e)
	if !alive {
		e.record = record{}
		return e
	}
	if !e.recorded || e.Type == String {
		if e.Value, e.hasValue = s.tx.Get(key); e.hasValue {
			e.Type = String
		}
		s.Work.Read += len(e.Value)
	}
	return e
}

// loadRecord reads the key's record, and returns false if its partition is plain.
func (s *Space) loadRecord(e *Entry) bool {
	if s.annex == nil {
		return false
	}
	e.partition = s.annex.PartitionOf(e.key)
	if s.head(e.partition).plain() {
		return false
	}
	var encoded []byte
	if encoded, e.recorded = s.annex.AnnexGet(e.partition, s.named(prefixRecord, e.key)); e.recorded {
		e.stored.decode(encoded)
	}
	e.record, e.hasValue = e.stored, !e.recorded || e.stored.Type == String
	return true
}

func (s *Space) alive(e *Entry) bool {
	switch {
	case e.recorded && e.Type == None:
		return true // The watchers of a missing key outlast a flush, as in Redis.
	case flushed(s.head(e.partition), &e.record):
		return false
	case e.Deadline == 0:
		return true
	case s.AsOf != 0:
		return e.Deadline > s.AsOf
	}
	return !s.passed(e.Deadline)
}

func flushed(h *head, r *record) bool { return h.flushing() && r.flushes != h.flushes }

// Overwrite makes a key a string, whatever it was. It reads neither the old value nor the time.
func (s *Space) Overwrite(key, value []byte, deadline int64) {
	e := Entry{key: key}
	if plain := !s.loadRecord(&e) || (!e.recorded && !s.head(e.partition).flushing()); plain && deadline == 0 {
		s.tx.Put(key, value)
		return
	}
	e.Deadline = deadline
	s.Put(&e, value)
}

// Put makes the key a string with the entry's deadline.
func (s *Space) Put(e *Entry, value []byte) {
	s.tx.Put(e.key, value)
	e.Type = String
	s.Update(e)
}

// Delete removes the key.
func (s *Space) Delete(e *Entry) {
	e.Type = None
	s.Update(e)
}

// Update stores a changed entry. It counts as a write for those who watch the key.
func (s *Space) Update(e *Entry) {
	s.Blocked = s.Blocked || s.reservedForOther(e)
	e.version, e.watchedUntil, e.ticket, e.reservedUntil = 0, 0, 0, 0
	s.store(e)
}

// store makes the partition agree with the entry, apart from a string's value and a hash's fields.
func (s *Space) store(e *Entry) {
	if e.Type != String && e.hasValue {
		s.tx.Delete(e.key)
	}
	if s.annex == nil {
		return
	}
	if e.Type == None {
		e.Deadline = 0
	}
	if e.Type != Hash {
		e.id, e.Fields, e.added = 0, 0, 0
	}
	if e.stored.id != 0 && e.stored.id != e.id {
		s.addChore(e.partition, 0, freeFields(s.encoded[:0], e.stored.id, nil))
	}
	h := s.head(e.partition)
	due, hasChore := e.due(h)
	s.placeChore(e, due, hasChore)
	switch e.flushes = h.flushes; {
	case !hasChore && e.Type != Hash && e.Deadline == 0:
		if e.recorded {
			s.annex.AnnexDelete(e.partition, s.named(prefixRecord, e.key))
			s.changeHead(e.partition).records--
		}
	case !e.recorded || e.record != e.stored:
		s.encoded = e.appendTo(s.encoded[:0])
		s.annex.AnnexPut(e.partition, s.named(prefixRecord, e.key), s.encoded)
		if !e.recorded {
			s.changeHead(e.partition).records++
		}
	}
}

// due returns when the record next needs a look, if it ever does.
func (e *Entry) due(h *head) (due int64, ever bool) {
	due = farFuture
	for _, moment := range [...]int64{e.Deadline, e.watchedUntil, e.reservedUntil} {
		if moment != 0 {
			due = min(due, moment)
		}
	}
	if due == farFuture && e.Type == String && h.flushing() {
		// The record only shows that the key is newer than the flush. Chores wait for the flush's end.
		return 0, true
	}
	return due, due < farFuture
}

// placeChore keeps a chore that comes early, so that renewing a lifetime does not move it each time.
func (s *Space) placeChore(e *Entry, due int64, wanted bool) {
	if e.chore = e.stored.chore; e.choreDone {
		e.chore = place{}
	}
	if e.chore.stamp != 0 && (!wanted || e.chore.due > max(due, s.head(e.partition).swept.due)) {
		s.deleteChore(e.partition, e.chore)
		e.chore = place{}
	}
	if wanted && e.chore.stamp == 0 {
		e.chore = s.addChore(e.partition, due, append(append(s.encoded[:0], prefixRecord), e.key...))
	}
}
