package sim

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The faults in which a replica's disks, or its state machine, do not do what they were trusted to.

// image is a copy of a replica's disks, such as a backup of its host makes.
type image struct {
	identity, synced []byte
	stores           []map[uint64]*storeData
}

func (d *storeData) clone() *storeData {
	return &storeData{spaces: spaces{maps.Clone(d.spaces[0]), maps.Clone(d.spaces[1])}, rotten: d.rotten}
}

func (s *storage) image() *image {
	copied := &image{identity: s.identity, synced: s.synced}
	for _, generations := range s.stores {
		stores := map[uint64]*storeData{}
		for generation, data := range generations {
			stores[generation] = data.clone()
		}
		copied.stores = append(copied.stores, stores)
	}
	return copied
}

// store returns the one that the identity record names, or nil.
func (s *storage) store(log int) *storeData {
	if s.current == nil {
		return nil
	}
	return s.stores[log][s.current[log]]
}

func (s *storage) putIdentity(record []byte) { s.identity, s.durableIdentity = record, record }

// putBack replaces all the disks.
func (s *storage) putBack(old *image) {
	s.setIdentity(old.identity)
	s.durableIdentity, s.synced, s.olderSynced, s.stores = old.identity, old.synced, old.synced, old.stores
}

// putBackStore replaces one log's directory.
func (s *storage) putBackStore(old *image, log int) { s.stores[log] = old.stores[log] }

func (w *world) flipBit(record []byte) []byte {
	flipped := slices.Clone(record)
	if len(flipped) > 0 {
		flipped[w.random.IntN(len(flipped))] ^= 1 << w.random.IntN(8)
	}
	return flipped
}

// mayHarm reports whether the cluster has promised to survive damage to a replica just now.
func (w *world) mayHarm(r *replicaNode) bool {
	return r.up && r.engine.Status().Ready && w.referee.whole == members.All(len(w.replicas)) && w.referee.quorumWithout(0)
}

// harm notes that a replica is not to be relied on while unsound holds, whatever it reports.
func (w *world) harm(r *replicaNode, unsound func() bool) {
	w.count("replicas_harmed")
	w.referee.whole &^= 1 << r.id
	w.referee.harmed = true
	var watch func()
	watch = func() {
		if unsound() {
			w.after(5*time.Millisecond, watch)
			return
		}
		w.referee.harmed = false
		w.referee.allowReplicaLoss()
	}
	watch()
}

// damage stops a replica and changes its disks.
func (w *world) damage(r *replicaNode, what string, change func(*storage)) {
	r.kill()
	w.tracef("%s: %s", r.name, what)
	change(r.storage)
	// It may not know, and then counts with less than it has reported.
	for _, shown := range w.referee.shown {
		shown.durable[r.id] = 0
	}
	reported := slices.Clone(w.referee.everDurable[r.id])
	w.harm(r, func() bool {
		if !r.up || !r.engine.Status().Ready {
			return true
		}
		for log, position := range reported {
			if r.storage.durable(log) < position || r.storage.store(log).rotten != sound {
				return true
			}
		}
		return false
	})
}

func (n *nemesis) damageFiles() {
	r := pick(n.random, n.replicas...)
	if !n.mayHarm(r) {
		return
	}
	old, log := r.storage.image(), n.random.IntN(n.members.Logs)
	other, otherLog := pick(n.random, n.replicas...), n.random.IntN(n.members.Logs)
	changes := map[string]func(*storage){
		"a store rots":         func(s *storage) { s.store(log).rotten = rottenLog },
		"a store is removed":   func(s *storage) { clear(s.stores[log]) },
		"a store is put back":  func(s *storage) { s.putBackStore(old, log) },
		"the host is put back": func(s *storage) { s.putBack(old) },
		"a store is put back, and the record of fsyncs rots": func(s *storage) {
			s.putBackStore(old, log)
			s.synced = n.flipBit(s.synced)
		},
		"every store is put back": func(s *storage) { s.stores = old.stores },
		"a store is another's":    func(s *storage) { s.stores[log][s.current[log]] = other.storage.store(otherLog).clone() },
		"the identity rots":       func(s *storage) { s.putIdentity(n.flipBit(s.identity)) },
		"the identity is removed": func(s *storage) { s.putIdentity(nil) },
		"the identity is put back": func(s *storage) {
			s.setIdentity(old.identity)
			s.durableIdentity = old.identity
		},
	}
	what := pick(n.random, slices.Sorted(maps.Keys(changes))...)
	disks := r.storage
	n.after(n.while(), func() {
		if r.storage == disks && !n.stopped && n.mayHarm(r) && n.mayHarm(other) {
			n.damage(r, what, changes[what])
			n.after(n.while(), r.boot)
		}
	})
}

// rotWhileRunning has a store fail its checksums under a replica that serves.
func (n *nemesis) rotWhileRunning() {
	r, log := pick(n.random, n.replicas...), n.random.IntN(n.members.Logs)
	if !n.mayHarm(r) {
		return
	}
	n.tracef("%s: log %d rots", r.name, log)
	data := r.storage.store(log)
	data.rotten = pick(n.random, rottenTable, rottenLog)
	n.harm(r, func() bool { return n.scrubWhile(r.storage.store(log) == data) })
}

// scrubWhile stands in for the schedule of scrubs, which find what no command reads.
func (w *world) scrubWhile(needed bool) bool {
	if r := pick(w.random, w.replicas...); needed && r.up && w.chance(0.02) {
		r.engine.ProposeScrub()
	}
	return needed
}

func (n *nemesis) scrub() {
	if r := pick(n.random, n.replicas...); r.up {
		r.engine.ProposeScrub()
	}
}

func (r *replicaNode) wantScrub(cut *engine.Cut) {
	r.later(r.world.upTo(r.transferTime), func() {
		defer cut.Release()
		if _, err := cut.Digests(); err == nil {
			r.world.count("scrubs")
		}
	})
}

// scrubIfUrgent does what a replica's schedule of scrubs does about a difference that waits for a majority,
// and about a copy that waits to be confirmed.
func (w *world) scrubIfUrgent() {
	w.after(300*time.Millisecond, w.scrubIfUrgent)
	for _, r := range w.replicas {
		if r.up && (r.engine.ScrubUrgent() || r.engine.ScrubWanted()) {
			r.engine.ProposeScrub()
		}
	}
}

// decoy is a key that no client reads. Replicas find a difference only after some milliseconds, so one
// in a key that is read would give wrong answers meanwhile.
func (w *world) decoy() []byte { return fmt.Appendf(nil, "\xffdecoy%d", w.now) }

const wrongValue = "wrong"

// diverge makes a replica differ in a way that no checksum shows: behind its back, or by a state
// machine that is not deterministic.
func (n *nemesis) diverge() {
	r, c, key := pick(n.random, n.replicas...), pick(n.random, n.clients...), n.decoy()
	switch {
	case !n.mayHarm(r) || r.engine.Status().Level < wire.Level2 || !c.up:
	case n.chance(0.5):
		n.tamper(r, key)
	default:
		n.misapply(r, c, key)
	}
}

func (w *world) tamper(r *replicaNode, key []byte) {
	w.tracef("%s gets a key behind its back", r.name)
	r.storage.store(cluster.PartitionOf(key, w.config.Partitions)).spaces[state.Data][string(key)] = wrongValue
	since := w.now
	w.harm(r, func() bool { return w.scrubWhile(w.differAt(key, since)) })
}

func (w *world) misapply(r *replicaNode, c *client, key []byte) {
	w.tracef("%s will misapply a command", r.name)
	r.machine.right, r.machine.wrong = kvcmd.AppendPut(nil, key, []byte("right")), kvcmd.AppendPut(nil, key, []byte(wrongValue))
	c.submit(r.machine.right, [][]byte{key}, func([]byte, error) {})
	w.after(200*time.Millisecond, func() { r.machine.right = nil })
	since := w.now
	w.harm(r, func() bool { return r.machine.right != nil || w.differAt(key, since) })
}

// differAt reports whether some replicas, and not all, hold the wrong value. If they have been in a dispute
// that no majority decides, it rebuilds one side as an operator would.
func (w *world) differAt(key []byte, since time.Duration) bool {
	var right, wrong []*replicaNode
	for _, r := range w.replicas {
		data := r.storage.store(cluster.PartitionOf(key, w.config.Partitions))
		if data != nil && data.spaces[state.Data][string(key)] == wrongValue {
			wrong = append(wrong, r)
		} else {
			right = append(right, r)
		}
	}
	disputes := func(r *replicaNode) bool { return r.up && r.engine.Status().Dispute != "" }
	if w.now > since+10*time.Second && slices.ContainsFunc(wrong, disputes) {
		w.count("disputes_left_to_the_operator")
		discarded := wrong
		if !slices.ContainsFunc(right, (*replicaNode).canCatchUpAlone) {
			discarded = right // They lack acknowledged writes.
		}
		for _, r := range discarded {
			r.wipe(false)
			r.boot()
		}
	}
	return len(wrong) > 0 && len(right) > 0
}

// rebuildStrandedDissenter is the operator's remedy for a dispute whose wrong copy has been replaced
// meanwhile, but whose party is too far behind to show that in a scrub, and gets no checkpoint.
func (w *world) rebuildStrandedDissenter() {
	if w.now < faultTime+15*time.Second || w.referee.harmed {
		return
	}
	for _, r := range w.replicas {
		if r.up && r.engine.Status().Dispute != "" && !r.canCatchUpAlone() {
			w.count("disputes_left_to_the_operator")
			r.wipe(false)
			r.boot()
			return
		}
	}
}

// canCatchUpAlone reports whether the acceptors still have all that a replica lacks.
func (r *replicaNode) canCatchUpAlone() bool {
	return r.up && !slices.ContainsFunc(r.engine.Status().Logs, func(log engine.LogStatus) bool {
		return log.Frontier-log.Applied > uint64(r.world.config.RingSize)
	})
}

// faultyMachine is the key-value store, but applies wrong in place of right.
type faultyMachine struct {
	kvcmd.Machine
	right, wrong []byte
}

func (m *faultyMachine) Apply(tx state.Tx, command, reply []byte) []byte {
	if m.right != nil && bytes.Equal(command, m.right) {
		command = m.wrong
	}
	return m.Machine.Apply(tx, command, reply)
}
