package gateway

import (
	"errors"
	"fmt"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

const (
	// watchLease is how long the store keeps a watched key's version. A later EXEC may find it gone, and aborts.
	watchLease = 10 * time.Minute
	// A connection watches at most so many keys, of so many bytes.
	maxWatched      = 10_000
	maxWatchedBytes = 1 << 20
)

var (
	errWatchedChanged = errors.New("a watched key has changed")
	errWatchTooLarge  = refusal(fmt.Sprintf("ERR more than %d keys or %d bytes are watched", maxWatched, maxWatchedBytes))
)

// watchList is what must be unchanged for a transaction to run.
type watchList struct {
	keys [][]byte
	// conditions are the operations that require it.
	conditions []byte
	has        map[string]bool
	// failed says that a WATCH got an error. A client that pipelines has not seen it when it sends EXEC.
	failed bool
}

// add keeps the earlier version of a key that is watched twice.
func (w *watchList) add(key []byte, version int64) {
	if w.has == nil {
		w.has = map[string]bool{}
	}
	if !w.has[string(key)] {
		w.has[string(key)] = true
		w.keys, w.conditions = append(w.keys, key), kvcmd.AppendRequireUnchanged(w.conditions, key, version)
	}
}

// check returns a call with no results, whose command is rejected with kvcmd.ErrChanged if a key has.
func (w *watchList) check() call { return call{operations: w.conditions, keys: w.keys} }

func watch(s *session, keys [][]byte) call {
	if s.multi != nil {
		return failure("ERR WATCH inside MULTI is not allowed")
	}
	var operations []byte
	for _, key := range keys {
		operations = kvcmd.AppendWatch(operations, key, watchLease.Milliseconds())
	}
	if len(s.watched.keys)+len(keys) > maxWatched || len(s.watched.conditions)+len(operations) > maxWatchedBytes {
		return call{refused: errWatchTooLarge}
	}
	return call{keys: keys, alone: func(s *session) error {
		results, err := s.ask(request{operations: operations, route: keys})
		if err == nil {
			versions := resultReader{rest: results}
			for _, key := range keys {
				s.watched.add(key, versions.next().Integer)
			}
			err = versions.done()
		}
		s.watched.failed = s.watched.failed || err != nil
		s.reply.status("OK")
		return changedNothing(err)
	}}
}

// unwatch does nothing inside MULTI, since EXEC checks the keys before it would run.
func unwatch(s *session, _ [][]byte) call {
	if s.multi == nil {
		s.watched = watchList{}
	}
	return status("OK")
}
