//go:build cgo

package dpdk

import (
	"strconv"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
)

// portEvent is counted for each port, by each receiver and sender apart.
type portEvent uint8

const (
	rxFrames portEvent = iota
	txFrames
	dropTXFull
	dropLinkDown
)

var portEventNames = []string{
	rxFrames: "rx_frames", txFrames: "tx_frames", dropTXFull: "drop_port_full", dropLinkDown: "drop_link_down",
}

// portEvents holds one queue's counts, by port.
type portEvents []counters.Set[portEvent]

func newPortEvents(ports int) portEvents {
	events := make(portEvents, ports)
	for port := range events {
		var names []string
		for _, name := range portEventNames {
			names = append(names, name+":port="+strconv.Itoa(port))
		}
		events[port] = counters.New[portEvent](names)
	}
	return events
}

func (e portEvents) addTo(totals map[string]uint64) {
	for _, set := range e {
		set.AddTo(totals)
	}
}

// sendEvent is a drop that happens before a port is chosen.
type sendEvent uint8

const (
	dropOversized sendEvent = iota
	dropNoMbuf
)

var sendEventNames = []string{dropOversized: "drop_over_mtu", dropNoMbuf: "drop_no_mbuf"}
