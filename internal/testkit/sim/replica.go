package sim

import (
	"errors"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// replicaNode runs an engine. Like the real runtime it calls a loop only for packets, a wake-up or
// the time that the loop asked for, so a forgotten wake-up shows as a stall.
type replicaNode struct {
	*host
	id      int
	storage *storage
	join    bool
	machine faultyMachine
	engine  *engine.Engine
	// loops has the workers, then the control loop.
	loops []loop
	out   packet.Outbox
	// syncTime and transferTime bound how long an fsync and a checkpoint take.
	syncTime, transferTime time.Duration
	// clockError is how far its wall clock is ahead of the true time.
	clockError       time.Duration
	inBackgroundSync bool
	transfer         *transfer
}

type loop struct {
	queue packet.Outbox
	dueAt time.Duration
	// stalledUntil holds it back, as when its thread is descheduled.
	stalledUntil time.Duration
}

func (r *replicaNode) start() bool {
	w := r.world
	r.loops = make([]loop, w.shape.workers+1)
	var err error
	r.engine, err = engine.Open(engine.Config{
		Cluster: w.config, Name: r.name, Machine: &r.machine, Storage: r.storage, Nonce: w.random.Uint32(),
		Join: r.join, Wall: r.wall, Log: w.logger(r.name),
		Tuning: engine.Tuning{
			RecentBytes: w.shape.retainedLog * w.members.Logs, ChunkBytes: 256, SpillBytes: w.shape.spillBytes,
			BatchCommands: pick(w.random, 1, 3, 100),
		},
		Hooks: engine.Hooks{
			WakeWorker: r.wakeLoop, WakeControl: func() { r.wakeLoop(w.shape.workers) },
			WantSync: r.wantSync, WantCheckpoint: r.wantCheckpoint, WantScrub: r.wantScrub,
		},
	})
	if err != nil {
		if !errors.Is(err, errInjected) && !errors.Is(err, errDead) {
			w.failf("%s does not start: %v", r.name, err)
		}
		r.storage.each(func(data *storeData) { data.open = false })
	}
	return err == nil
}

func (r *replicaNode) wakeLoop(index int) {
	r.loops[index].dueAt = 0
	r.wake()
}

func (r *replicaNode) step(burst []packet.Packet) time.Duration {
	for _, in := range r.answerEchoes(burst) {
		index := r.engine.Steer(in.Data)
		if index == engine.ToControl {
			index = len(r.loops) - 1
		}
		if l := &r.loops[index]; len(l.queue.Packets) < inboxSize {
			l.queue.Add(in.Addr, append(l.queue.Reserve(len(in.Data))[:0], in.Data...))
			l.dueAt = 0
		}
	}
	first := r.world.random.IntN(len(r.loops))
	for i := range r.loops {
		r.runLoop((first + i) % len(r.loops))
	}
	next := never
	for i := range r.loops {
		next = min(next, max(r.loops[i].dueAt, r.loops[i].stalledUntil))
	}
	return next
}

func (r *replicaNode) runLoop(index int) {
	l, now := &r.loops[index], r.world.now
	if now < max(l.dueAt, l.stalledUntil) || r.dying {
		return
	}
	l.dueAt = never
	var next time.Duration
	if index < len(r.loops)-1 {
		next = r.engine.Work(index, now, l.queue.Packets, &r.out)
	} else {
		var fatal error
		if next, fatal = r.engine.Control(now, l.queue.Packets, &r.out); fatal != nil {
			r.world.failf("%s stops: %v", r.name, fatal)
		}
	}
	l.dueAt = min(l.dueAt, next)
	l.queue.Reset()
	r.send(&r.out)
}

// later runs f as another goroutine of this boot would.
func (r *replicaNode) later(delay time.Duration, f func()) {
	w, loops := r.world, &r.loops[0]
	w.after(delay, func() {
		switch {
		case !r.up || &r.loops[0] != loops:
		case w.now < r.pausedUntil:
			r.later(r.pausedUntil-w.now, f)
		default:
			f()
			r.buryIfDying()
		}
	})
}

func (r *replicaNode) wantSync(log int) {
	r.later(r.world.upTo(r.syncTime), func() {
		r.inBackgroundSync = true
		r.engine.Sync(log)
		r.inBackgroundSync = false
	})
}

// workDuringSync lets the workers write while a background fsync is under way, which does not cover them.
func (r *replicaNode) workDuringSync() {
	if !r.inBackgroundSync {
		return
	}
	r.inBackgroundSync = false
	control := &r.loops[len(r.loops)-1]
	stalledUntil := control.stalledUntil
	control.stalledUntil = never // It might wait for this very fsync.
	r.drain()
	control.stalledUntil = stalledUntil
}

// takesEffect says whether a write happens. One that fails may.
func (r *replicaNode) takesEffect(err error) bool {
	return err == nil || errors.Is(err, errInjected) && r.world.chance(0.5)
}

func (r *replicaNode) stop() {
	if r.transfer != nil {
		r.transfer.abort()
	}
	r.world.collect("engine", r.engine.Counters())
	r.engine = nil
	r.storage.each(func(data *storeData) { data.open = false })
}

func (r *replicaNode) losePower() { r.storage.losePower() }

func (r *replicaNode) installing() bool { return r.transfer != nil && r.transfer.running }

// wipe kills the replica and takes all its disks, or that of one shard. It will start with --join.
func (r *replicaNode) wipe(oneShard bool) {
	w := r.world
	r.kill()
	w.tracef("%s is wiped", r.name)
	if oneShard {
		w.count("replicas_harmed")
		clear(pick(w.random, r.storage.stores...))
	} else {
		r.storage = newStorage(r)
	}
	r.join = true
	w.referee.whole &^= 1 << r.id
}
