package iphost

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Host is the state that all of a node's queues share. Any goroutine may use it. Datagrams to and
// from known stations take no lock.
type Host struct {
	config  Config
	bridges []portSet
	events  counters.Set[event]
	// generation rises whenever the routes that senders have cached may be wrong.
	generation atomic.Uint64

	mutex      sync.Mutex
	now        time.Duration
	neighbours map[uint32]*neighbour
	held       int
	stations   map[frame.MAC]station
}

// New makes a host that knows no neighbours yet.
func New(config Config) *Host {
	h := &Host{
		config: config, events: counters.New[event](eventNames),
		neighbours: map[uint32]*neighbour{}, stations: map[frame.MAC]station{},
	}
	for i := range config.Ports {
		h.bridges = append(h.bridges, portSet(config.BridgedWith(i)))
	}
	return h
}

// Input handles a frame from a port. If it is a datagram for this host, Input sets into to it and
// returns true. Whatever else it causes is queued on out, which the caller flushes. Verified says that
// the device has found the UDP checksum right.
func (h *Host) Input(index int, data []byte, verified bool, into *packet.Packet, out Output) bool {
	port := &h.config.Ports[index]
	var link frame.Ethernet
	payload, ok := link.Get(data)
	if !ok {
		return h.drop(dropTruncated)
	}
	if link.To != port.MAC {
		if h.bridges[index] != 0 {
			if !h.bridge(index, &link, data, out) {
				return false
			}
		} else if !link.To.IsGroup() {
			return h.drop(dropOtherHost)
		}
	}
	switch {
	case link.VLAN != port.VLAN:
		return h.drop(dropOtherVLAN)
	case link.Type == frame.TypeARP:
		h.inputARP(index, payload, out)
		return false
	case link.Type != frame.TypeIPv4:
		return h.drop(dropOtherProtocol)
	}
	var datagram frame.Datagram
	if fault := datagram.Get(payload, port.check(verified)); fault != frame.OK {
		if fault == frame.NotUDP && h.answerPing(index, &link, payload, out) {
			return false
		}
		return h.drop(faultEvents[fault])
	}
	if datagram.To != h.config.Addr && !slices.Contains(h.config.Aliases, datagram.To) {
		return h.drop(dropOtherHost)
	}
	into.Addr, into.Data = datagram.From, datagram.Payload
	return true
}

func (h *Host) drop(reason event) bool {
	h.events.Inc(reason)
	return false
}

// TickInterval is how often Tick should be called.
const TickInterval = 100 * time.Millisecond

// Tick repeats ARP requests and forgets silent stations. The host's clock is the last now.
func (h *Host) Tick(now time.Duration, out Output) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.now = now
	h.ageNeighbours(out)
	h.ageStations()
}

// AddCounters adds the host's counts and gauges to totals.
func (h *Host) AddCounters(totals map[string]uint64) {
	h.events.AddTo(totals)
	h.mutex.Lock()
	defer h.mutex.Unlock()
	totals["gauge_neighbours"] = uint64(len(h.neighbours))
	totals["gauge_awaiting_arp"] = uint64(h.held)
}
