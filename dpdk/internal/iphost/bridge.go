package iphost

import (
	"maps"
	"math/bits"
	"time"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
)

const (
	// Frames for a station that does not fit the table are flooded.
	maxStations = 4096
	stationAge  = 5 * time.Minute
)

type station struct {
	port int
	seen time.Duration
}

// bridge forwards a frame as a learning switch does, and reports whether it is for this host too.
func (h *Host) bridge(from int, link *frame.Ethernet, data []byte, out Output) (local bool) {
	if h.isOwnMAC(link.To) {
		return true
	}
	if link.From.IsGroup() || h.isOwnMAC(link.From) {
		return h.drop(dropOtherHost)
	}
	for ports := h.bridges[from] & h.locate(from, link); ports != 0; ports &= ports - 1 {
		if buffer := out.Buffer(); len(buffer) >= len(data) {
			out.Queue(bits.TrailingZeros32(uint32(ports)), copy(buffer, data))
			h.events.Inc(bridged)
		}
	}
	return link.To.IsGroup()
}

// locate notes the port of a frame's source, and returns those on which its destination may be.
func (h *Host) locate(from int, link *frame.Ethernet) portSet {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if _, known := h.stations[link.From]; known || len(h.stations) < maxStations {
		h.stations[link.From] = station{port: from, seen: h.now}
	}
	if to, known := h.stations[link.To]; known {
		return 1 << to.port
	}
	return ^portSet(0)
}

func (h *Host) ageStations() {
	maps.DeleteFunc(h.stations, func(_ frame.MAC, s station) bool { return h.now-s.seen >= stationAge })
}
