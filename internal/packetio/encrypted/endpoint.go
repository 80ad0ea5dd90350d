package encrypted

import (
	"crypto/ecdh"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// plainGrace is how long plain packets that were on their way may follow the opening of a channel.
const plainGrace = time.Second

// endpoint is what the queues of one transport share: its keys, its peers and their channels.
type endpoint struct {
	members *members.Table
	// optional lets plain packets pass where there is no channel.
	optional bool
	// room is the longest message that fits one packet.
	room int
	now  func() time.Duration

	own *packetkeys.Client
	// self and editions are zero in a client.
	self     packet.Addr
	editions []edition
	// cookieKey is new at each start, which voids every earlier handshake.
	cookieKey packetkeys.Key

	peers    peers
	backlogs backlogs
	events   counters.Set[event]
}

type edition struct {
	packetkeys.Edition
	private *ecdh.PrivateKey
}

func newEndpoint(config *cluster.Config, own *packetkeys.Client) *endpoint {
	e := &endpoint{
		members: members.New(config), optional: config.Encryption == cluster.EncryptionOptional,
		room: wire.Size(wire.MaxBody(config.MTU)) - overhead, now: poll.Now,
		own: own, cookieKey: packetkeys.RandomKey(),
		peers:    peers{byAddr: map[packet.Addr]*peer{}, byID: map[channelID]*channel{}},
		backlogs: backlogs{byAddr: map[packet.Addr]*backlog{}},
		events:   counters.New[event](eventNames),
	}
	for _, node := range config.Nodes() {
		if addr := packet.AddrFrom(node.Address); e.members.IsMember(addr) {
			e.peers.byAddr[addr] = &peer{addr: addr, member: true}
		}
	}
	return e
}

func newMemberEndpoint(config *cluster.Config, self packet.Addr, keys *packetkeys.Members) *endpoint {
	e := newEndpoint(config, keys.Issue("", packetkeys.Member))
	e.self = self
	for _, g := range keys.Editions {
		e.editions = append(e.editions, edition{g, g.Private()})
	}
	return e
}

// destination replaces the reserved leader address, since a channel ends at one process.
func (e *endpoint) destination(addr packet.Addr) packet.Addr {
	if addr == e.members.LeaderAddress && len(e.members.Routers) > 0 {
		return e.members.Routers[0]
	}
	return addr
}

// open puts a new channel to use, and sends what has waited for it. The mutex is locked for writing.
func (e *endpoint) open(to *peer, c *channel, now time.Duration, out *packet.Outbox) {
	e.peers.addChannel(to, c, now)
	e.events.Inc(channelsOpened)
	waiting := e.backlogs.byAddr[to.addr]
	if waiting == nil {
		return
	}
	delete(e.backlogs.byAddr, to.addr)
	if waiting.expired(now) {
		e.events.Add(dropNoChannel, len(waiting.messages.Packets))
		return
	}
	for _, p := range waiting.messages.Packets {
		c.send(0, p.Data, e.room, out)
	}
}

// sendWithoutChannel deals with the messages that found no usable channel, and asks for channels to their
// addresses. An entry without Data only asks.
func (e *endpoint) sendWithoutChannel(queue byte, messages []packet.Packet, out *packet.Outbox) {
	now := e.now()
	e.peers.Lock()
	defer e.peers.Unlock()
	e.events.Add(dropNoChannel, e.backlogs.sweep(now))
	for _, p := range messages {
		to, current := e.peers.byAddr[p.Addr], e.peers.sendingTo(p.Addr)
		switch {
		case p.Data == nil:
			if to != nil {
				e.ask(to, now, askInterval, out)
			}
		case current != nil && current.send(queue, p.Data, e.room, out) <= lastNumber: // It has opened meanwhile.
		case e.optional:
			e.events.Inc(plainSent)
			out.Add(p.Addr, p.Data)
			if to != nil && to.member {
				e.ask(to, now, optionalAskInterval, out)
			}
		default:
			e.postpone(p, to, now, out)
		}
	}
}

// postpone keeps a message until there is a channel. To is nil for a client that has never had one.
func (e *endpoint) postpone(p packet.Packet, to *peer, now time.Duration, out *packet.Outbox) {
	waiting := e.backlogs.open(p.Addr, to != nil && to.member, now)
	if waiting == nil {
		e.events.Inc(dropNoChannel)
		return
	}
	e.events.Add(dropNoChannel, waiting.add(p, now))
	if to != nil {
		e.ask(to, now, askInterval, out)
	} else if now >= waiting.nextPrompt {
		waiting.nextPrompt = now + askInterval
		addPrompt(out, p.Addr, 0)
	}
}

// fallBack closes the channels to an address whose process has gone back to plain packets.
func (e *endpoint) fallBack(addr packet.Addr) {
	e.peers.Lock()
	defer e.peers.Unlock()
	if plain := e.peers.byAddr[addr]; plain != nil {
		e.peers.closeChannels(plain)
	}
}
