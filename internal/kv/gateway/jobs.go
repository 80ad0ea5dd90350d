package gateway

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/kv/script"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// Two things let every script finish on a key that many want. In one gateway, those that wait for the same
// key run one after the other in a single attempt. Between gateways, and against plain writes, an attempt
// that follows a conflict reserves its keys, and whoever has waited longest wins a reservation.

const (
	// shortestLease is for a reservation, on top of twice what the attempt before it took.
	shortestLease = 500 * time.Millisecond
	// leastAttempts are made even after the timeout, which one slow script can use up.
	leastAttempts = 3
)

// job is calls of one client, with scripts among them, that take effect together.
type job struct {
	session  *session
	calls    []call
	deadline time.Time
	// results are those of the calls that are not scripts.
	results []byte
	err     error
	done    chan struct{}
}

func runScripts(s *session, calls []call, watched watchList) ([]byte, error) {
	if s.overdue {
		return nil, errOverdue
	}
	j := &job{session: s, calls: calls, deadline: s.server.backend.deadline(), done: make(chan struct{})}
	var keys [][]byte
	earlier := map[string]*script.Script{}
	for _, c := range calls {
		if c.loads != nil {
			earlier[c.loads.SHA] = c.loads
		}
		if keys = append(keys, c.keys...); isScript(c) {
			if err := c.program.resolve(s, earlier); err != nil {
				return nil, err
			}
		}
	}
	if len(keys) == 0 || len(watched.keys) > 0 {
		runGroup(&s.server.backend, []*job{j}, watched)
	} else {
		s.server.jobs.add(&s.server.backend, string(keys[0]), j)
	}
	<-j.done
	return j.results, j.err
}

func (j *job) end(err error) {
	j.err = err
	close(j.done)
}

// jobQueues has the jobs that wait, by their first key. A connection has at most one job.
type jobQueues struct {
	mutex sync.Mutex
	// A key is present for as long as a goroutine runs its jobs.
	waiting map[string][]*job
	runners sync.WaitGroup
}

func (q *jobQueues) add(b *backend, key string, j *job) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if q.waiting == nil {
		q.waiting = map[string][]*job{}
	}
	queue, running := q.waiting[key]
	if q.waiting[key] = append(queue, j); !running {
		q.runners.Go(func() {
			for group := q.take(key); len(group) > 0; group = q.take(key) {
				runGroup(b, group, watchList{})
			}
		})
	}
}

func (q *jobQueues) take(key string) []*job {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	queue, count := q.waiting[key], 0
	for calls := 0; count < len(queue) && calls < maxScripts; count++ {
		calls += len(queue[count].calls)
	}
	if q.waiting[key] = queue[count:]; count == 0 {
		delete(q.waiting, key)
	}
	return queue[:count:count]
}

// errAbandoned ends an attempt in which a script passed a limit. The next one goes without that script.
var errAbandoned = errors.New("a script was abandoned")

// runGroup makes attempts until it has ended each job.
func runGroup(b *backend, group []*job, watched watchList) {
	var last attempt
	for tries := 1; len(group) > 0; tries++ {
		a := attempt{backend: b, deadline: group[0].deadline, ticket: last.ticket, lease: last.lease, watched: watched}
		began := time.Now()
		err := try(&a, group, last.loaded.keys)
		if errors.Is(err, kvcmd.ErrChanged) && len(watched.keys) > 0 {
			if _, cause := (&attempt{backend: b, deadline: a.deadline, watched: watched}).ask(); errors.Is(cause, kvcmd.ErrChanged) {
				err = errWatchedChanged
			}
		}
		conflict := errors.Is(err, kvcmd.ErrChanged) || errors.Is(err, kvcmd.ErrReserved)
		if err != nil && !conflict && !timedOut(err) {
			a.release()
		}
		if last = a; conflict && a.ticket != 0 {
			last.lease = shortestLease + 2*time.Since(began)
		}
		switch {
		case errors.Is(err, errAbandoned):
			last.loaded = watchList{}
		case conflict && tries < leastAttempts:
		case conflict || (timedOut(err) && errors.Is(err, proposer.ErrNotRun)):
			for len(group) > 0 && !time.Now().Before(group[0].deadline) {
				group[0].end(err)
				group = group[1:]
			}
		case isLasting(err) && len(group) > 1:
			for i := range group {
				runGroup(b, group[i:i+1], watched)
			}
			return
		default:
			for _, j := range group {
				j.end(err)
			}
			return
		}
	}
}

// try begins by loading the keys that the jobs name, and those that the attempt before turned out to need.
func try(a *attempt, group []*job, needed [][]byte) error {
	needed = slices.Clip(needed)
	for _, j := range group {
		for _, c := range j.calls {
			if !isScript(c) || !c.program.abandoned {
				needed = append(needed, c.keys...)
			}
		}
	}
	if len(needed)+len(a.watched.keys) > 0 {
		if err := a.load(needed); err != nil {
			return err
		}
	}
	for _, j := range group {
		j.results = nil
		for i := range j.calls {
			if err := j.step(a, &j.calls[i]); err != nil {
				return err
			}
		}
	}
	return a.commit()
}

func (j *job) step(a *attempt, c *call) error {
	if c.program == nil {
		results, err := a.run(c)
		j.results = append(j.results, results...)
		return err
	}
	if c.program.abandoned {
		return nil
	}
	err := c.program.run(j.session, a)
	if errors.Is(err, script.ErrTime) || errors.Is(err, script.ErrMemory) {
		c.program.abandon("ERR " + err.Error() + "; nothing changed")
		return errAbandoned
	}
	return err
}
