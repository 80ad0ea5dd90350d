package gateway

import (
	"context"
	"errors"
	"fmt"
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
	// waited is the time that other jobs have cost it.
	waited time.Duration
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
		return j.results, j.err
	}
	s.server.jobs.add(&s.server.backend, string(keys[0]), j)
	select {
	case <-j.done:
	case <-time.After(time.Until(j.deadline)):
		if s.server.jobs.withdraw(string(keys[0]), j) {
			return nil, errWaitedTooLong
		}
		<-j.done
	}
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
				for _, taken := range group {
					taken.waited = b.timeout - time.Until(taken.deadline)
				}
				runGroup(b, group, watchList{})
			}
		})
	}
}

// withdraw removes a job, and returns false if it has been taken already.
func (q *jobQueues) withdraw(key string, j *job) bool {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	at := slices.Index(q.waiting[key], j)
	if at >= 0 {
		q.waiting[key] = slices.Delete(q.waiting[key], at, at+1)
	}
	return at >= 0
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

var (
	// errAbandoned ends an attempt in which a script passed a limit, or a job waited too long. The next
	// attempt goes without it.
	errAbandoned     = errors.New("a script was abandoned")
	errWaitedTooLong = notRun(fmt.Errorf("gave up waiting for other scripts: %w", context.DeadlineExceeded))
)

// waitedTooLong reports whether the job must not run: its client may have given up, and sent it again.
func (j *job) waitedTooLong(b *backend) bool { return j.waited > b.timeout }

func endThoseThatWaitedTooLong(b *backend, group []*job) (rest []*job) {
	for _, j := range group {
		if j.waitedTooLong(b) {
			j.end(errWaitedTooLong)
		} else {
			rest = append(rest, j)
		}
	}
	return rest
}

// runGroup makes attempts until it has ended each job.
func runGroup(b *backend, group []*job, watched watchList) {
	var last attempt
	for tries := 1; ; tries++ {
		if group = endThoseThatWaitedTooLong(b, group); len(group) == 0 {
			return
		}
		a := attempt{backend: b, deadline: group[0].deadline, ticket: last.ticket, lease: last.lease, watched: watched}
		began := time.Now()
		settled, err := try(&a, group, last.loaded.keys)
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
			for _, j := range group[:settled] {
				j.end(err)
			}
			group, last, tries = group[settled:], attempt{}, 0
		}
	}
}

// try begins by loading the keys that the jobs name, and those that the attempt before turned out to need.
// The outcome is that of the first so many jobs: slow ones commit without the rest, lest all wait too long.
func try(a *attempt, group []*job, needed [][]byte) (settled int, err error) {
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
			return len(group), err
		}
	}
	for spent := time.Duration(0); settled < len(group) && spent <= a.backend.timeout/4; settled++ {
		began := time.Now()
		err := group[settled].run(a)
		took := time.Since(began)
		for i, other := range group {
			if i != settled {
				other.waited += took
			}
		}
		if spent += took; err != nil {
			return len(group), err
		}
	}
	if slices.ContainsFunc(group[:settled], func(j *job) bool { return j.waitedTooLong(a.backend) }) {
		return settled, errAbandoned
	}
	return settled, a.commit()
}

// run bounds the job's replies itself, since they do not come from the cluster.
func (j *job) run(a *attempt) error {
	j.results = nil
	replied := 0
	for i := range j.calls {
		c := &j.calls[i]
		if err := j.step(a, c); err != nil {
			return err
		}
		if isScript(*c) {
			replied += c.program.reply.Size()
		}
		if replied+len(j.results) > kvcmd.MaxParcel {
			if isScript(*c) && !c.program.abandoned {
				c.program.reply = script.Reply{}
			}
			return notRun(kvcmd.ErrReplyTooLarge)
		}
	}
	return nil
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
	if !j.takeInterpreter(a.backend) {
		return errAbandoned
	}
	defer func() { <-j.session.server.interpreters }()
	err := c.program.run(j.session, a)
	if errors.Is(err, script.ErrTime) || errors.Is(err, script.ErrMemory) {
		c.program.abandon("ERR " + err.Error() + "; nothing changed")
		return errAbandoned
	}
	return err
}

// takeInterpreter returns false once the job has waited too long.
func (j *job) takeInterpreter(b *backend) bool {
	interpreters := j.session.server.interpreters
	select {
	case interpreters <- struct{}{}:
		return true
	default:
	}
	defer func(began time.Time) { j.waited += time.Since(began) }(time.Now())
	select {
	case interpreters <- struct{}{}:
		return true
	case <-time.After(b.timeout - j.waited):
		return false
	}
}
