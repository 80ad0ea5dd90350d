package gateway

import (
	"fmt"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// KEYS and DBSIZE read at one instant while one page is enough. Past that they go on as a scan does, so
// that they never hold the cluster for long.

const (
	// maxListedBytes bounds the reply of KEYS.
	maxListedBytes = clientBacklog
	laterPage      = 5000
)

var errManyPages = fmt.Sprintf("ERR too many keys to read at one instant, as a transaction or a script must; the limit is %d", kvcmd.MaxListed)

// eachPage asks for pages from start on. Take reads the results of one, and returns the last.
func eachPage(ask func(request) ([]byte, error), route [][]byte, start []byte,
	page func(start []byte) []byte, take func(*resultReader) kvcmd.Result,
) error {
	for {
		results, err := ask(request{operations: page(start), route: route})
		if err != nil {
			return changedNothing(err)
		}
		reader := resultReader{rest: results}
		end := take(&reader)
		if err := reader.done(); err != nil || end.Kind != kvcmd.More {
			return err
		}
		start = end.Bytes
	}
}

// pageSize makes only the first page large, since after it the chance of one instant has gone.
func pageSize(start []byte, first int) int {
	if start == nil {
		return first
	}
	return min(first, laterPage)
}

func listPage(prefix []byte) func(start []byte) []byte {
	return func(start []byte) []byte {
		return kvcmd.AppendList(nil, prefix, start, pageSize(start, kvcmd.MaxListed), kvcmd.None)
	}
}

// takeKeys appends a page's keys that match, and returns the result that ends the page.
func takeKeys(results *resultReader, keys [][]byte, pattern []byte) ([][]byte, kvcmd.Result) {
	for {
		switch result := results.next(); result.Kind {
		case kvcmd.Key:
			if matchGlob(pattern, result.Bytes) {
				keys = append(keys, result.Bytes)
			}
		case kvcmd.Value:
		default:
			return keys, result
		}
	}
}

// onPrefix returns a call that holds the partitions of the keys with a prefix.
func onPrefix(prefix, operations []byte, render renderer) call {
	route := kvcmd.ScanRoute(prefix)
	return call{operations: operations, route: route, everyPartition: route == nil, beyondKeys: true, render: render}
}

func listKeys(_ *session, args [][]byte) call {
	pattern, prefix := args[0], literalPrefix(args[0])
	if len(pattern) > longestPattern {
		return call{refused: errLongPattern}
	}
	listing := onPrefix(prefix, listPage(prefix)(nil), func(reply *replyBuffer, results *resultReader) {
		if keys, end := takeKeys(results, nil, pattern); end.Kind == kvcmd.More {
			reply.fail(errManyPages)
		} else {
			reply.bulks(keys)
		}
	})
	listing.alone = func(s *session) error {
		var listed replyBuffer
		count := 0
		err := eachPage(s.ask, listing.route, nil, listPage(prefix), func(results *resultReader) kvcmd.Result {
			keys, end := takeKeys(results, nil, pattern)
			for _, key := range keys {
				listed.bulk(key)
			}
			if count += len(keys); len(listed.bytes) > maxListedBytes {
				end.Kind = kvcmd.OK
			}
			return end
		})
		if len(listed.bytes) > maxListedBytes {
			s.reply.fail(fmt.Sprintf("ERR reply is longer than %d bytes; use SCAN", maxListedBytes))
		} else {
			s.reply.array(count)
			s.reply.bytes = append(s.reply.bytes, listed.bytes...)
		}
		return err
	}
	return listing
}

type keyCount struct{ keys, expiring, pages int64 }

func (c *keyCount) take(results *resultReader) kvcmd.Result {
	c.keys += results.next().Integer
	c.expiring += results.next().Integer
	c.pages++
	return results.next()
}

func (c *keyCount) count(ask func(request) ([]byte, error), firstPage int) error {
	return eachPage(ask, nil, nil, func(start []byte) []byte { return kvcmd.AppendCount(nil, start, pageSize(start, firstPage)) }, c.take)
}

func countAll(*session, [][]byte) call {
	counting := onAllKeys(kvcmd.AppendCount(nil, nil, kvcmd.MaxListed), func(reply *replyBuffer, results *resultReader) {
		var count keyCount
		if count.take(results).Kind == kvcmd.More {
			reply.fail(errManyPages)
		} else {
			reply.integer(count.keys)
		}
	})
	counting.alone = func(s *session) error {
		var count keyCount
		err := count.count(s.ask, kvcmd.MaxListed)
		s.reply.integer(count.keys)
		return err
	}
	return counting
}

const (
	censusPage = 2000
	// A count of more than one page is used again for censusRest times as long as it took.
	censusRest = 20
)

// census counts the keys for INFO. Tools ask for that every second and clients whenever they connect, so
// one count runs at a time, in short pages, and nobody waits long for it.
type census struct {
	mutex sync.Mutex
	// running is closed when the count under way ends.
	running   chan struct{}
	last      keyCount
	restUntil time.Time
	// outdated says that a flush has come since the count under way began.
	outdated bool
	counters sync.WaitGroup
}

// recent returns the latest count, which has no pages if there is none.
func (c *census) recent(s *Server) keyCount {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.running == nil && time.Now().After(c.restUntil) {
		c.running, c.outdated = make(chan struct{}), false
		c.counters.Go(func() { c.count(s) })
	}
	if running := c.running; running != nil && c.last.pages <= 1 {
		c.mutex.Unlock()
		select {
		case <-running:
		case <-time.After(s.options.Timeout / 4):
		}
		c.mutex.Lock()
	}
	return c.last
}

func (c *census) flushed() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.last, c.restUntil, c.outdated = keyCount{}, time.Time{}, true
}

func (c *census) count(s *Server) {
	var count keyCount
	began := time.Now()
	err := count.count(func(r request) ([]byte, error) {
		if s.stopping.Load() {
			return nil, errOverdue
		}
		r.deadline = s.backend.deadline()
		return s.backend.submit(r)
	}, censusPage)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if err == nil && !c.outdated {
		if c.last = count; count.pages > 1 {
			c.restUntil = time.Now().Add(censusRest * time.Since(began))
		}
	}
	close(c.running)
	c.running = nil
}
