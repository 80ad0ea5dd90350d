// Package sim runs a whole cluster, with the real pipeline, coordinator, replica engine and proposer,
// on a simulated clock, network and disks. All choices come from one seed, so a run can be replayed.
//
// A run has one thread of control, so its tests are built without the race detector, which would only
// make them ten times slower. `make test` runs them in a step of their own.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/history"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// world is one run.
type world struct {
	clock
	random  *rand.Rand
	shape   shape
	config  *cluster.Config
	members *members.Table
	network network
	referee *referee
	history *history.History

	hosts    []*host
	switches []*switchNode
	replicas []*replicaNode
	clients  []*client

	// counters sums those of every boot of every part, and the simulator's own.
	counters map[string]uint64
	// failure is the first thing that went wrong. The clock stops there.
	failure error
	// trace, unless nil, gets a line for each packet and event.
	trace io.Writer
}

// newWorld boots a cluster whose clients are idle.
func newWorld(random *rand.Rand, s shape, trace io.Writer) (*world, error) {
	config, err := s.config()
	if err != nil {
		return nil, err
	}
	w := &world{
		random: random, shape: s, config: config, members: members.New(config), history: history.New(s.workload),
		counters: map[string]uint64{}, trace: trace,
	}
	w.tracef("%+v", s)
	w.network = network{world: w, hosts: map[packet.Addr]*host{}}
	w.referee = newReferee(w)
	for i := range config.Switches {
		node := &switchNode{config: &config.Switches[i]}
		node.host = w.addHost(node.config.Name, packet.AddrFrom(node.config.Address), node)
		node.replaceDisk()
		if w.switches = append(w.switches, node); node.config.Router {
			w.network.hosts[w.members.LeaderAddress] = node.host
		}
	}
	for id, addr := range w.members.Replicas {
		node := &replicaNode{id: id, syncTime: usualSyncTime, transferTime: usualTransferTime}
		node.host = w.addHost(w.members.ReplicaNames[id], addr, node)
		node.storage = newStorage(node)
		w.replicas = append(w.replicas, node)
	}
	for i := range s.clients {
		node := &client{}
		node.host = w.addHost(fmt.Sprint("c", i), packet.AddrFrom(address(3, i)), node)
		w.clients = append(w.clients, node)
	}
	w.bootAll()
	w.scrubIfUrgent()
	return w, nil
}

const (
	usualSyncTime     = 2 * time.Millisecond
	usualTransferTime = 20 * time.Millisecond
)

func (w *world) addHost(name string, addr packet.Addr, p process) *host {
	h := &host{world: w, process: p, name: name, index: len(w.hosts), addr: addr, readyAt: never, timerAt: never}
	w.hosts, w.network.hosts[addr] = append(w.hosts, h), h
	return h
}

func (w *world) bootAll() {
	for _, h := range w.hosts {
		h.boot()
	}
}

// servers returns the hosts of the switches and replicas.
func (w *world) servers() []*host { return w.hosts[:len(w.switches)+len(w.replicas)] }

// setPace starts the clients' load, or with 0 stops it.
func (w *world) setPace(pace time.Duration) {
	for _, c := range w.clients {
		c.pace, c.refillAt = pace, 0
		c.wake()
	}
}

func (w *world) runFor(duration time.Duration) {
	for end := w.now + duration; w.failure == nil && w.step(end); {
	}
}

// patience is the simulated time in which a healthy cluster must do whatever it is asked.
const patience = 30 * time.Second

// await runs until done, and fails the run if that takes too long.
func (w *world) await(what string, done func() bool) {
	for end := w.now + patience; w.failure == nil && !done(); w.runFor(time.Millisecond) {
		if w.now >= end {
			w.failf("progress: waited %v for %s\n%s", patience, what, w.describe())
		}
	}
}

func (w *world) failf(format string, args ...any) {
	if w.failure == nil {
		w.failure = fmt.Errorf("at %v: %s", w.now, fmt.Sprintf(format, args...))
		w.tracef("FAILURE %v", w.failure)
	}
}

func (w *world) chance(p float64) bool { return p > 0 && w.random.Float64() < p }

func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(limit) + 1))
}

func (w *world) count(name string) { w.counters["sim."+name]++ }

func (w *world) collect(part string, counters map[string]uint64) {
	for name, count := range counters {
		if count > 0 {
			w.counters[part+"."+name] += count
		}
	}
}
