package sim

import (
	"fmt"
	"slices"
	"time"
)

// direction is which packets a cut between a client and a machine loses.
type direction uint8

const (
	fromClient direction = 1 << iota
	toClient
	bothWays = fromClient | toClient
)

// machine returns the hosts that a deployment would put together: a leader, an acceptor and a replica.
func (w *world) machine(index int) (hosts []*host) {
	for _, h := range w.servers() {
		if h.name[1:] == fmt.Sprint(index) {
			hosts = append(hosts, h)
		}
	}
	return hosts
}

// cutFromMachine cuts a client off from one machine until the cluster is healed.
func (w *world) cutFromMachine(c *client, index int, lost direction) {
	w.tracef("%s is cut from machine %d in direction %b", c.name, index, lost)
	for _, h := range w.machine(index) {
		if lost&fromClient != 0 {
			c.cutOff |= 1 << h.index
		}
		if lost&toClient != 0 {
			h.cutOff |= 1 << c.index
		}
	}
}

// cutClient leaves a client cut from a machine while other faults come and go.
func (n *nemesis) cutClient() {
	n.cutFromMachine(pick(n.random, n.clients...), n.random.IntN(3), pick(n.random, fromClient, toClient, bothWays))
}

// dropRequests has one leader lose every Request, direct or relayed, while it answers all else. Only
// the clients' complaints can replace it.
func (n *nemesis) dropRequests() {
	victim := n.network.hosts[pick(n.random, n.members.Leaders...)]
	n.tracef("%s drops requests", victim.name)
	victim.dropsRequests = true
	n.after(2*n.while(), func() { victim.dropsRequests = false })
}

// settleTime outlasts every fault that undoes itself, and the complaints that it caused.
const settleTime = 1500 * time.Millisecond

// requireProgressDespiteCuts heals the cluster and cuts each client from one machine. While that lasts
// every client must be served, and no leader deposed for it.
func (w *world) requireProgressDespiteCuts() {
	w.heal()
	w.requireProgress()
	w.runFor(settleTime)
	w.await("every node to serve", w.whole)
	for _, c := range w.clients {
		// Only a software leader relays and says who leads, so a client needs one in reach.
		index := w.random.IntN(3)
		if len(w.members.Coordinators) > 1 || !slices.Contains(w.machine(index), w.network.hosts[w.members.Coordinators[0]]) {
			w.cutFromMachine(c, index, pick(w.random, fromClient, toClient, bothWays))
		}
	}
	shunned := w.coordinatorsCount("leaders_shunned")
	w.requireProgress()
	if w.coordinatorsCount("leaders_shunned") > shunned {
		w.failf("progress: a leader was deposed for a client that is cut from one machine")
	}
	w.count("lasting_client_cuts")
}

// coordinatorsCount sums a counter over the coordinators that run.
func (w *world) coordinatorsCount(name string) (sum uint64) {
	for _, s := range w.switches {
		if s.coordinator != nil {
			sum += s.coordinator.Counters()[name]
		}
	}
	return sum
}
