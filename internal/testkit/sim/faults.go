package sim

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// nemesis injects faults until it is stopped. Each undoes itself after a while.
type nemesis struct {
	*world
	// faults is a random part of all the kinds: some bugs hide while other faults keep resetting the state.
	faults []func()
	// gap bounds the time between two faults.
	gap     time.Duration
	stopped bool
}

func newNemesis(w *world) *nemesis {
	n := &nemesis{world: w, gap: pick[time.Duration](w.random, 30, 100, 100, 300) * time.Millisecond}
	kinds := []func(){
		n.changeWeather, n.troubleOneType, n.cutLink, n.isolate, n.splitCoordinators, n.pause, n.stallLoop, n.slowDisk,
		n.crash, n.crashSwitch, n.crashInStorage, n.crashInInstall, n.failStorage, n.wipeSwitch, n.wipeReplica,
		n.damageVoteLog, n.damageFiles, n.rotWhileRunning, n.diverge, n.scrub,
		n.restartAll, n.troubleClient, n.cutClient, n.troubleNAT, n.dropRequests, n.moveLeader,
	}
	for share := pick(w.random, 0.2, 0.5, 1); len(n.faults) == 0; {
		for _, kind := range kinds {
			if w.chance(share) {
				n.faults = append(n.faults, kind)
			}
		}
	}
	return n
}

func (n *nemesis) run() {
	if !n.stopped {
		pick(n.random, n.faults...)()
		n.schedule(n.now+n.upTo(n.gap), n)
	}
}

// while returns a time that may be less than a heartbeat or many failure timeouts.
func (w *world) while() time.Duration {
	return w.upTo(pick[time.Duration](w.random, 5, 60, 60, 250, 700) * time.Millisecond)
}

func (n *nemesis) changeWeather() {
	n.setWeather(weather{
		loss: pick(n.random, 0, 0.02, 0.1, 0.4), duplication: pick(n.random, 0, 0.05, 0.3),
		lateness: pick(n.random, 0, 0.05, 0.5), maxDelay: n.while(),
	})
}

func (n *nemesis) troubleOneType() {
	only := pick(n.random, wire.Request, wire.Accept, wire.Accept, wire.Vote, wire.Vote, wire.Prepare, wire.LogState,
		wire.PrepareSlot, wire.SlotState, wire.Trim, wire.Admit, wire.Arm, wire.LeaderState, wire.Reply, wire.View,
		wire.Report, wire.Seal, wire.Decided)
	n.setWeather(weather{
		loss: pick(n.random, 0, 0.5, 1), duplication: pick(n.random, 0, 1.0), lateness: 0.5, maxDelay: n.while(), only: only,
	})
}

func (n *nemesis) setWeather(sky weather) {
	n.tracef("weather %+v", sky)
	n.network.weather = sky
	n.after(2*n.while(), func() {
		if n.network.weather == sky {
			n.network.weather = weather{}
		}
	})
}

// cut drops the packets from one host to another for a time.
func (w *world) cut(from, to *host, duration time.Duration) {
	w.tracef("%s does not reach %s for %v", from.name, to.name, duration)
	from.cutOff |= 1 << to.index
	w.after(duration, func() { from.cutOff &^= 1 << to.index })
}

func (n *nemesis) cutLink() { n.cut(pick(n.random, n.hosts...), pick(n.random, n.hosts...), n.while()) }

// isolate makes a host deaf, mute or both, to all or to about half of the others.
func (n *nemesis) isolate() {
	victim, ways, share, duration := pick(n.random, n.servers()...), n.random.IntN(3), pick(n.random, 0.5, 1), n.while()
	for _, other := range n.hosts {
		if !n.chance(share) {
			continue
		}
		if ways != 0 {
			n.cut(victim, other, duration)
		}
		if ways != 1 {
			n.cut(other, victim, duration)
		}
	}
}

// splitCoordinators makes rivals of them: each hears the acceptors and not the others.
func (n *nemesis) splitCoordinators() {
	duration := 2 * n.while()
	for _, from := range n.members.Coordinators {
		for _, to := range n.members.Coordinators {
			n.cut(n.network.hosts[from], n.network.hosts[to], duration)
		}
	}
}

func (n *nemesis) pause() {
	victim := pick(n.random, n.hosts...)
	victim.pausedUntil = max(victim.pausedUntil, n.now+n.while())
	n.tracef("%s pauses until %v", victim.name, victim.pausedUntil)
}

func (n *nemesis) stallLoop() {
	if r := pick(n.random, n.replicas...); r.up {
		r.loops[n.random.IntN(len(r.loops))].stalledUntil = n.now + n.while()
	}
}

func (n *nemesis) slowDisk() {
	r := pick(n.random, n.replicas...)
	r.syncTime, r.transferTime = n.while()/4, n.while()
	s := pick(n.random, n.switches...)
	s.syncTime = n.while() / 8
	n.after(n.while(), func() { s.syncTime = 0 })
}

func (n *nemesis) crash() {
	if n.chance(0.5) {
		n.crashSwitch()
		return
	}
	r := pick(n.random, n.replicas...)
	r.kill()
	n.afterReplicaDeath(r)
}

func (n *nemesis) crashSwitch() {
	if s := pick(n.random, n.switches...); s.disk != nil || n.referee.mayForget(s.addr) {
		s.kill()
		n.afterSwitchDeath(s)
	}
}

func (n *nemesis) afterSwitchDeath(s *switchNode) {
	if n.chance(0.5) {
		s.losePower()
	}
	n.after(n.while(), s.boot)
}

func (n *nemesis) afterReplicaDeath(r *replicaNode) {
	if n.chance(0.6) {
		n.cutPower(r)
	}
	n.after(n.while(), r.boot)
}

// cutPower makes a dead replica lose unsynced writes, if the cluster has promised to survive that.
func (w *world) cutPower(r *replicaNode) {
	syncsBeforeReply := w.config.Durability == cluster.Sync && w.members.VolatileAcceptors
	if syncsBeforeReply || w.referee.allowReplicaLoss() {
		w.tracef("%s loses power", r.name)
		r.losePower()
	}
}

// countdown returns a fuse that lasts for count storage operations for which applies holds.
func countdown(count int, applies func() bool) func() bool {
	return func() bool {
		if applies() {
			count--
		}
		return count < 0
	}
}

func always() bool { return true }

// crashInStorage works on a node that is down as well, which then dies while it starts.
func (n *nemesis) crashInStorage() {
	fuse := countdown(n.random.IntN(30), always)
	if s := pick(n.random, n.switches...); s.disk != nil && n.chance(0.3) {
		s.fuse, s.onDeath = fuse, func() { n.afterSwitchDeath(s) }
		return
	}
	r := pick(n.random, n.replicas...)
	r.fuse, r.onDeath = fuse, func() { n.afterReplicaDeath(r) }
}

func (n *nemesis) crashInInstall() {
	r := pick(n.random, n.replicas...)
	r.fuse, r.onDeath = countdown(n.random.IntN(60), r.installing), func() { n.afterReplicaDeath(r) }
	duration := n.while()
	for _, other := range n.servers() {
		n.cut(other, r.host, duration)
	}
}

func (n *nemesis) failStorage() {
	victim := pick(n.random, n.servers()...)
	victim.failing = pick(n.random, 0.01, 0.1, 1)
	n.tracef("%s has I/O errors", victim.name)
	n.after(n.while(), func() { victim.failing = 0 })
}

func (n *nemesis) wipeSwitch() {
	if s := pick(n.random, n.switches...); n.referee.mayForget(s.addr) {
		s.kill()
		s.replaceDisk()
		n.after(n.while(), s.boot)
	}
}

func (n *nemesis) wipeReplica() {
	r := pick(n.random, n.replicas...)
	if n.referee.whole.With(r.id) == members.All(len(n.replicas)) && n.referee.allowReplicaLoss() {
		r.wipe(n.chance(0.3))
		n.after(n.while(), r.boot)
	}
}

func (n *nemesis) restartAll() {
	if (!n.referee.replicasHoldAll() || n.referee.misled != 0) && n.members.VolatileAcceptors {
		return
	}
	n.count("total_restarts")
	n.killServers(n.config.Durability == cluster.Sync && n.chance(0.7))
	for _, h := range n.servers() {
		n.after(n.while()/4, h.boot)
	}
}

func (w *world) killServers(powerLoss bool) {
	for _, h := range w.servers() {
		h.kill()
	}
	if !powerLoss {
		return
	}
	for _, s := range w.switches {
		s.losePower()
	}
	for _, r := range w.replicas {
		w.cutPower(r)
	}
}

func (n *nemesis) troubleClient() {
	c := pick(n.random, n.clients...)
	pick(n.random, c.giveUp, c.giveUp, c.quit, c.kill)()
	c.boot()
}

func (n *nemesis) moveLeader() {
	for _, s := range n.switches {
		if s.coordinator != nil {
			_ = s.coordinator.Prefer(pick(n.random, n.members.LeaderNames...)) // A standby refuses.
		}
	}
}
