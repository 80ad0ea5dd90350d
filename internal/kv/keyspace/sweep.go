package keyspace

import (
	"bytes"
	"math/bits"
	"time"
)

const (
	// A sweep frees at most sweepItems keys or fields, and stops early once their names take sweepBytes
	// or it has read sweepRead.
	sweepItems = 256
	sweepBytes = 256 << 10
	sweepRead  = 4 << 20
	// wakeInterval, in milliseconds, gathers chores, since each wake takes a reading of the time.
	wakeInterval = 250
)

var atOnce = time.UnixMilli(1)

// freeFields returns the chore of freeing an id's fields, from a name on. The other kind of chore is
// a record's annex key.
func freeFields(b []byte, id int64, start []byte) []byte { return appendFieldKey(b, id, start) }

func (s *Space) addChore(partition int, due int64, chore []byte) place {
	at := place{max(due, s.head(partition).swept.due, s.sweeping), s.nextStamp(partition)}
	s.name = at.appendKey(s.name[:0])
	s.annex.AnnexPut(partition, s.name, chore)
	wakeFor(s, at)
	return at
}

func (s *Space) deleteChore(partition int, at place) {
	s.name = at.appendKey(s.name[:0])
	s.annex.AnnexDelete(partition, s.name)
}

func wakeFor(s *Space, at place) {
	s.clock.WakeAt(time.UnixMilli(at.due - at.due%wakeInterval + wakeInterval))
}

// Flush makes every key of the partitions held dead.
func Flush(s *Space) {
	for rest := s.annex.Partitions(); rest != 0; rest &= rest - 1 {
		partition := bits.TrailingZeros64(rest)
		s.changeHead(partition).flushes++
		s.annex.AnnexDelete(partition, []byte{prefixFlushCursor})
		s.Work.Operations++
	}
	s.clock.WakeAt(atOnce)
}

// Sweep does a bounded step of freeing in the one partition held, and asks to be woken for the rest.
func Sweep(s *Space) {
	w := sweep{space: s, partition: bits.TrailingZeros64(s.annex.Partitions())}
	if s.head(w.partition).flushing() {
		w.freeFlushed()
		s.clock.WakeAt(atOnce)
	} else {
		w.doChores()
	}
}

type sweep struct {
	space     *Space
	partition int
	// items and bytes are what it has freed.
	items, bytes int
}

func (w *sweep) spend(name []byte) { w.items, w.bytes = w.items+1, w.bytes+len(name) }
func (w *sweep) spent() bool       { return w.items >= sweepItems || w.bytes >= sweepBytes }

func (w *sweep) freeFlushed() {
	s, cursor := w.space, []byte{prefixFlushCursor}
	start, _ := s.annex.AnnexGet(w.partition, cursor)
	page := List(s, Query{Start: bytes.Clone(start), Limit: sweepItems, Bytes: sweepBytes, Read: sweepRead, remains: true})
	for _, item := range page.Items {
		if item.Type == None {
			e := s.Load(item.Key)
			s.store(&e)
		}
	}
	if page.Next != nil {
		s.annex.AnnexPut(w.partition, cursor, page.Next)
		return
	}
	s.annex.AnnexDelete(w.partition, cursor)
	h := s.changeHead(w.partition)
	h.freed = h.flushes
}

type chore struct {
	at   place
	what []byte
}

func (w *sweep) doChores() {
	s := w.space
	earliest, _ := s.clock.Now()
	now := earliest.UnixMilli()
	s.sweeping = now
	due, next := w.dueChores(now)
	for _, c := range due {
		s.changeHead(w.partition).swept = c.at
		if w.spent() || !w.do(c) {
			s.clock.WakeAt(atOnce)
			return
		}
	}
	switch {
	case next.stamp == 0:
	case next.due <= now:
		s.clock.WakeAt(atOnce)
	default:
		wakeFor(s, next)
	}
}

// dueChores returns the first chores that are due, and the place of the one after them, if any.
func (w *sweep) dueChores(now int64) (due []chore, next place) {
	size, start := 0, w.space.head(w.partition).swept.appendKey(nil)
	w.space.annex.AnnexScan(1<<w.partition, start[:1], start, func(key, what []byte) bool {
		at := placeOf(key)
		if at.due > now || len(due) == sweepItems || size >= sweepBytes {
			next = at
			return false
		}
		due, size = append(due, chore{at, bytes.Clone(what)}), size+len(what)
		return true
	})
	return due, next
}

// do reports whether the chore is done.
func (w *sweep) do(c chore) bool {
	s := w.space
	if c.what[0] == prefixField {
		if rest := w.deleteFields(c.what); rest != nil {
			s.annex.AnnexPut(w.partition, c.at.appendKey(nil), rest)
			return false
		}
	} else {
		w.review(c.what[1:])
	}
	s.deleteChore(w.partition, c.at)
	return true
}

// review drops what has ended from a key's record. It does not read the value.
func (w *sweep) review(key []byte) {
	s, e := w.space, Entry{key: key}
	w.spend(key)
	if s.loadRecord(&e); !s.alive(&e) {
		e.record = record{}
	}
	if s.passed(e.watchedUntil) {
		e.version, e.watchedUntil = 0, 0
	}
	if s.passed(e.reservedUntil) {
		e.ticket, e.reservedUntil = 0, 0
	}
	e.choreDone = true
	s.store(&e)
}

// deleteFields returns the annex key at which to go on, or nil.
func (w *sweep) deleteFields(start []byte) (rest []byte) {
	var names [][]byte
	w.space.annex.AnnexScan(1<<w.partition, start[:fieldsPrefixSize], start, func(name, value []byte) bool {
		if w.spent() || w.space.Work.Read >= sweepRead {
			rest = bytes.Clone(name)
			return false
		}
		w.spend(name)
		w.space.Work.Read += len(value)
		names = append(names, bytes.Clone(name))
		return true
	})
	for _, name := range names {
		w.space.annex.AnnexDelete(w.partition, name)
	}
	return rest
}
