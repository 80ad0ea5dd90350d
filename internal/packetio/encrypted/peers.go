package encrypted

import (
	"crypto/ecdh"
	"sync"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// maxClients bounds the client addresses with channels.
	maxClients = 16384
	// evictionSample is the number of clients among which the longest silent is evicted.
	evictionSample = 16
	// keptChannels is how many of a peer's channels still receive. Both sides may open one at once,
	// with packets of the one before still on their way.
	keptChannels = 4
)

// peer is the process at one address.
type peer struct {
	addr   packet.Addr
	member bool
	// channels has the newest first, which is the one that sends.
	channels [keptChannels]*channel
	// cookieTime is that of the latest cookie that it has redeemed.
	cookieTime time.Duration
	// private is the key of the HELLO that awaits its CHALLENGE, or nil.
	private *ecdh.PrivateKey
	// nextAsk is the earliest time for another HELLO, or another PROMPT to a client.
	nextAsk time.Duration
	heard   atomic.Int64
}

// peers finds channels. A burst takes the mutex once, for reading; handshakes take it for writing.
type peers struct {
	sync.RWMutex
	// byAddr has every member from the start, and a client once it has opened a channel.
	byAddr  map[packet.Addr]*peer
	byID    map[channelID]*channel
	clients int
	// forgottenCookies is the highest cookieTime of any evicted client.
	forgottenCookies time.Duration
}

// lockIf locks the mutex for writing if the condition holds. It looks first as a reader, since a writer
// stops every queue, and a forged or replayed packet must not.
func (p *peers) lockIf(condition func() bool) (locked bool) {
	p.RLock()
	holds := condition()
	p.RUnlock()
	if !holds {
		return false
	}
	p.Lock()
	if locked = condition(); !locked {
		p.Unlock()
	}
	return locked
}

// sendingTo returns the channel for packets to an address, or nil.
func (p *peers) sendingTo(addr packet.Addr) *channel {
	if found := p.byAddr[addr]; found != nil {
		return found.channels[0]
	}
	return nil
}

// redeemed reports whether a cookie of that time, for that address, may have opened a channel before.
func (p *peers) redeemed(addr packet.Addr, cookieTime time.Duration) bool {
	if known := p.byAddr[addr]; known != nil {
		return cookieTime <= known.cookieTime
	}
	return cookieTime <= p.forgottenCookies
}

// addClient makes the peer at a new address, and reports whether another had to go.
func (p *peers) addClient(addr packet.Addr) (added *peer, evicted bool) {
	if evicted = p.clients >= maxClients; evicted {
		p.evict(p.silentClient())
	}
	added = &peer{addr: addr}
	p.byAddr[addr] = added
	p.clients++
	return added, evicted
}

func (p *peers) silentClient() (silent *peer) {
	sampled := 0
	for _, candidate := range p.byAddr {
		if candidate.member {
			continue
		}
		if silent == nil || candidate.heard.Load() < silent.heard.Load() {
			silent = candidate
		}
		if sampled++; sampled == evictionSample {
			break
		}
	}
	return silent
}

func (p *peers) evict(client *peer) {
	p.closeChannels(client)
	p.forgottenCookies = max(p.forgottenCookies, client.cookieTime)
	delete(p.byAddr, client.addr)
	p.clients--
}

func (p *peers) addChannel(to *peer, c *channel, now time.Duration) {
	if oldest := to.channels[keptChannels-1]; oldest != nil {
		delete(p.byID, oldest.id)
	}
	copy(to.channels[1:], to.channels[:])
	c.peer, c.opened, to.channels[0], p.byID[c.id] = to, now, c, c
	to.heard.Store(int64(now))
}

func (p *peers) closeChannels(of *peer) {
	for i, c := range of.channels {
		if c != nil {
			delete(p.byID, c.id)
			of.channels[i] = nil
		}
	}
}
