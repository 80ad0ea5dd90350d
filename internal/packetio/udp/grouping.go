package udp

import "github.com/partitioned-paxos/ppaxos/packet"

const (
	// groupLimit is the most packets that are grouped at once.
	groupLimit = 1 << (tableBits - 1)
	tableBits  = 12
	endOfChain = -1
)

// grouping chains a burst's packets by destination, in order. A pipeline sends each message to
// several nodes in turn; grouped, those packets make long runs for GSO.
type grouping struct {
	chains []chain
	next   [groupLimit]int16
	// table finds a destination's chain by open addressing. It holds the chain's index plus one.
	table [1 << tableBits]int16
}

// chain is the packets for one destination, as indexes into the burst.
type chain struct {
	to                packet.Addr
	first, last, slot int16
}

// group returns the chains of at most groupLimit packets, which are valid until the next call.
func (g *grouping) group(burst []packet.Packet) []chain {
	for _, old := range g.chains {
		g.table[old.slot] = 0
	}
	g.chains = g.chains[:0]
	for i := range burst {
		to, index := burst[i].Addr, int16(i)
		g.next[i] = endOfChain
		slot := g.find(to)
		if g.table[slot] == 0 {
			g.chains = append(g.chains, chain{to: to, first: index, last: index, slot: slot})
			g.table[slot] = int16(len(g.chains))
			continue
		}
		known := &g.chains[g.table[slot]-1]
		g.next[known.last], known.last = index, index
	}
	return g.chains
}

// find returns the slot that holds to, or else the free one where it belongs.
func (g *grouping) find(to packet.Addr) int16 {
	const goldenRatio = 0x9e3779b97f4a7c15
	slot := int16(uint64(to) * goldenRatio >> (64 - tableBits))
	for g.table[slot] != 0 && g.chains[g.table[slot]-1].to != to {
		slot = (slot + 1) % int16(len(g.table))
	}
	return slot
}
