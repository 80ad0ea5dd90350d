package gateway

import (
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

const (
	// scriptLease is how long the store keeps the versions of a script's keys.
	scriptLease = 30 * time.Second
	// maxMirrored bounds what an attempt loads and writes in the gateway's memory.
	maxMirrored = 64 << 20
	// listedAhead bounds the keys of a listing that are loaded together, once a script uses one of them.
	listedAhead = 512
)

// attempt runs calls without changing the store, and then commits their writes on condition that no key
// which they used has changed. So replicas never run Lua, and the calls take effect at one instant.
//
// A key is loaded once, with its version, into the mirror, where calls on it then run. A call on a key that
// is too large for that, or on more than its keys, is rehearsed: the cluster runs it after the writes so
// far, and undoes them all. Every load and rehearsal checks the versions too, so a script never sees two
// instants at once.
type attempt struct {
	backend  *backend
	deadline time.Time
	// ticket is 0 until the first load. With a lease, loading a key also reserves it.
	ticket int64
	lease  time.Duration
	// watched is the client's, and loaded the attempt's own.
	watched, loaded watchList

	mirror mirror
	// mirrored says of a loaded key that the mirror has it as the calls so far have left it.
	mirrored map[string]bool
	// bypassed says that a write has reached beyond its keys, which makes the whole mirror useless.
	bypassed bool
	// listed has keys that the last listing gave.
	listed [][]byte

	// replay has the operations that wrote, and those whose results no version vouches for, each with a check.
	replay call
	// unchecked says that a load came after the last check of those results.
	unchecked bool
}

// ask gives each step that follows progress at least half the timeout.
func (a *attempt) ask(calls ...call) ([]byte, error) {
	r := join(append([]call{a.watched.check(), a.loaded.check()}, calls...)...)
	if soonest := time.Now().Add(a.backend.timeout / 2); a.backend.answering.Load() && a.deadline.Before(soonest) {
		a.deadline = soonest
	}
	r.deadline, r.ticket = a.deadline, a.ticket
	return a.backend.submit(r)
}

// load fetches those of the keys that are new, and the time.
func (a *attempt) load(keys [][]byte) error {
	var fetch call
	asked := map[string]bool{}
	for _, key := range keys {
		if !a.loaded.has[string(key)] && !asked[string(key)] {
			if asked[string(key)] = true; a.lease > 0 {
				fetch.operations = kvcmd.AppendReserve(fetch.operations, key, a.lease.Milliseconds())
			}
			fetch.operations = kvcmd.AppendExport(kvcmd.AppendWatch(fetch.operations, key, scriptLease.Milliseconds()), key)
			fetch.keys = append(fetch.keys, key)
		}
	}
	if len(fetch.keys) == 0 && a.mirrored != nil {
		return nil
	}
	fetch.operations = append(kvcmd.AppendLatestTime(kvcmd.AppendTime(nil)), fetch.operations...)
	results, err := a.ask(fetch)
	if err == nil {
		err = a.takeLoaded(fetch.keys, &resultReader{rest: results})
	}
	return changedNothing(err)
}

func (a *attempt) takeLoaded(keys [][]byte, results *resultReader) error {
	earliest := results.next().Integer
	if a.mirrored == nil {
		// As in Redis, no key expires while the script runs.
		a.mirrored, a.mirror = map[string]bool{}, mirror{data: table{}, annex: table{}, earliest: time.UnixMicro(earliest)}
	}
	if a.ticket == 0 {
		a.ticket = ticketAt(earliest)
	}
	a.mirror.latest, a.unchecked = time.UnixMicro(results.next().Integer), len(a.replay.operations) > 0
	for _, key := range keys {
		a.loaded.add(key, results.next().Integer)
		if exported := results.next(); exported.Kind == kvcmd.Value && a.mirror.written < maxMirrored/2 {
			if kvcmd.Import(&a.mirror, key, exported.Bytes) != nil {
				return errBadReply
			}
			// With a version to end, even a write of what is there already shows in the mirror.
			kvcmd.Machine{}.Apply(&a.mirror, kvcmd.AppendWatch(nil, key, scriptLease.Milliseconds()), nil)
			a.mirrored[string(key)] = true
		}
	}
	return results.done()
}

// run returns the results of a call's operations.
func (a *attempt) run(c *call) ([]byte, error) {
	if len(c.operations) == 0 {
		return nil, nil
	}
	if err := a.load(a.withListed(c.keys)); err != nil {
		return nil, err
	}
	if !c.beyondKeys && !a.bypassed && !slices.ContainsFunc(c.keys, func(key []byte) bool { return !a.mirrored[string(key)] }) {
		a.mirror.undo = nil
		if results := (kvcmd.Machine{}).Apply(&a.mirror, c.operations, nil); kvcmd.Rejection(results) == nil {
			if len(a.mirror.undo) == 0 {
				return results, nil
			}
			return results, a.remember(c, kvcmd.AppendForget(nil), true)
		}
	}
	return a.rehearse(c)
}

// withListed saves a script that works through a listing from loading its keys one by one.
func (a *attempt) withListed(keys [][]byte) [][]byte {
	if len(keys) == 1 && !a.loaded.has[string(keys[0])] {
		if at := slices.IndexFunc(a.listed, func(key []byte) bool { return string(key) == string(keys[0]) }); at >= 0 {
			return a.listed[at:min(at+listedAhead, len(a.listed))]
		}
	}
	return keys
}

func (a *attempt) rehearse(c *call) ([]byte, error) {
	results, err := a.ask(a.asOfLoad(), a.replay, *c, call{operations: kvcmd.AppendUndo(nil)})
	if err != nil {
		return nil, changedNothing(err)
	}
	a.unchecked = false
	switch {
	case c.beyondKeys:
		a.bypassed = a.bypassed || c.writes
		a.listed, _ = takeKeys(&resultReader{rest: results}, nil, []byte("*"))
		err = a.remember(c, kvcmd.AppendRequireResults(nil, results), c.writes)
	case c.writes:
		for _, key := range c.keys {
			delete(a.mirrored, string(key))
		}
		err = a.remember(c, kvcmd.AppendForget(nil), true)
	}
	return results, err
}

// remember adds a call to the replay, with what is to become of its results.
func (a *attempt) remember(c *call, after []byte, writes bool) error {
	r := &a.replay
	r.operations, r.route = append(append(r.operations, c.operations...), after...), append(r.route, c.route...)
	r.everyPartition, r.writes = r.everyPartition || c.everyPartition, r.writes || writes
	switch {
	case len(r.operations) > kvcmd.MaxParcel:
		return proposer.ErrTooLarge
	case a.mirror.written > maxMirrored:
		return proposer.ErrWritesTooLarge
	}
	return nil
}

// asOfLoad keeps a deadline that the script itself has set from passing between two of its calls.
func (a *attempt) asOfLoad() call {
	return call{operations: kvcmd.AppendAsOf(nil, a.mirror.earliest.UnixMilli())}
}

// commit makes the writes. Without any, the calls took effect at the last load or rehearsal.
func (a *attempt) commit() error {
	if !a.replay.writes && !a.unchecked {
		a.release()
		return nil
	}
	_, err := a.ask(a.releases(), a.asOfLoad(), a.replay)
	if !a.replay.writes {
		return changedNothing(err)
	}
	return err
}

func (a *attempt) releases() call {
	if a.lease == 0 {
		return call{}
	}
	return call{operations: appendEach(nil, a.loaded.keys, kvcmd.AppendRelease), keys: a.loaded.keys}
}

// release ends the reservations of an attempt that will not commit.
func (a *attempt) release() {
	if r := join(a.releases()); len(r.operations) > 0 {
		r.deadline, r.ticket = time.Now().Add(a.backend.timeout/4), a.ticket
		_, _ = a.backend.submit(r) // They also end by themselves.
	}
}
