package gateway

import (
	"container/list"
	"math/rand/v2"
	"sync"
)

const (
	maxCursors     = 1 << 16
	maxCursorBytes = 16 << 20
	// cursorRange keeps a cursor exact in clients that hold numbers as doubles.
	cursorRange = 1<<53 - 1
)

// cursorTable gives out numbers for the keys at which scans go on, since clients parse a cursor as
// an integer. Connections share it, because a pool may send each page on another. The numbers are
// random, so that one from another gateway or an earlier run is refused rather than misread.
type cursorTable struct {
	mutex    sync.Mutex
	byNumber map[uint64]*list.Element
	// Both lists start with the oldest. A used cursor is kept in case the client retries. Eviction
	// takes from the longer list, so a long scan pushes out its own trail and not a slower one's place.
	unused, used list.List
	bytes        int
}

type cursor struct {
	number uint64
	key    string
}

func (t *cursorTable) issue(key string) uint64 {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.byNumber == nil {
		t.byNumber = map[uint64]*list.Element{}
	}
	for t.bytes += len(key); len(t.byNumber) >= maxCursors || t.bytes > maxCursorBytes; {
		from := &t.unused
		if t.used.Len() > t.unused.Len() {
			from = &t.used
		}
		evicted := from.Remove(from.Front()).(cursor)
		delete(t.byNumber, evicted.number)
		t.bytes -= len(evicted.key)
	}
	var number uint64
	for number == 0 || t.byNumber[number] != nil {
		number = rand.Uint64N(cursorRange)
	}
	t.byNumber[number] = t.unused.PushBack(cursor{number: number, key: key})
	return number
}

// find returns where a cursor goes on. Cursor 0 is the beginning.
func (t *cursorTable) find(number uint64) (key string, known bool) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	element, known := t.byNumber[number]
	if !known {
		return "", number == 0
	}
	// Remove ignores an element of another list.
	t.unused.Remove(element)
	found := t.used.Remove(element).(cursor)
	t.byNumber[number] = t.used.PushBack(found)
	return found.key, true
}
