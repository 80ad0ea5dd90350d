package clientcore

import (
	"cmp"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// refreshDelays is the number of retry delays after which a translated address is asked for again.
	refreshDelays = 100
	// slowestSearch bounds the retry delays between the questions of a proposer that has no address yet.
	slowestSearch = 16
	// longLossesToBlame is how many full-size questions in a row must be lost beside answered short ones.
	longLossesToBlame = 3
)

// scout learns with ECHO which nodes are in reach, from which address each replica sees the proposer,
// and how the cluster is configured. Its questions also open a NAT or a firewall for the replies.
type scout struct {
	members    *members.Table
	retryDelay time.Duration
	self       packet.Addr
	client     uint32

	// nodes has the replicas, by index, and then the coordinators.
	nodes []scoutedNode
	// rounds counts the times that all were asked, last at askedAt.
	rounds  int
	askedAt time.Duration
	// located says that there is an address to which replicas would reply.
	located bool
	// translated says that a replica sees another address than self.
	translated bool
}

// scoutedNode is what ECHO has shown of one software node.
type scoutedNode struct {
	addr packet.Addr
	// said is its last answer. The Source is zero until it has answered.
	said wire.EchoBody
	// unanswered counts the rounds since then.
	unanswered int
	// longLost counts the full-size questions lost in a row, and awaitsLong says that one is out.
	longLost   int
	awaitsLong bool
}

func (n *scoutedNode) everAnswered() bool { return n.said.Source != 0 }

// inReach allows for the latest question to be still on its way.
func (n *scoutedNode) inReach() bool { return n.everAnswered() && n.unanswered <= 1 }

func newScout(table *members.Table, self packet.Addr, client uint32, retryDelay time.Duration) scout {
	s := scout{members: table, retryDelay: retryDelay, self: self, client: client, located: table.Serves(self)}
	for _, addr := range slices.Concat(table.Replicas, table.Coordinators) {
		s.nodes = append(s.nodes, scoutedNode{addr: addr})
	}
	return s
}

func (s *scout) replicas() []scoutedNode { return s.nodes[:len(s.members.Replicas)] }

func (s *scout) indexOf(addr packet.Addr) int {
	return slices.IndexFunc(s.nodes, func(n scoutedNode) bool { return n.addr == addr })
}

// answeredLast reports whether a node has answered the latest round.
func (s *scout) answeredLast(addr packet.Addr) bool {
	index := s.indexOf(addr)
	return index >= 0 && s.nodes[index].everAnswered() && s.nodes[index].unanswered == 0
}

// search asks, ever less often, until a replica has told the proposer its address.
func (s *scout) search(now time.Duration, out *packet.Outbox) (next time.Duration) {
	if s.rounds == 0 || now >= s.askedAt+s.searchPause() {
		s.ask(now, false, out)
	}
	return s.askedAt + s.searchPause()
}

func (s *scout) searchPause() time.Duration {
	return s.retryDelay * time.Duration(min(s.rounds, slowestSearch))
}

// refresh asks ahead of the first command, and now and then while the answers may have gone stale.
func (s *scout) refresh(now time.Duration, mayBeStale bool, out *packet.Outbox) {
	if s.rounds == 0 || (s.translated || mayBeStale) && now >= s.askedAt+refreshDelays*s.retryDelay {
		s.ask(now, false, out)
	}
}

// ask sends each node a short question. With long set, those in reach get a full-size one too.
func (s *scout) ask(now time.Duration, long bool, out *packet.Outbox) {
	s.rounds, s.askedAt = s.rounds+1, now
	h := wire.Header{Type: wire.Echo, Cluster: s.members.Limits.Cluster, Token: s.client}
	short := h.Build(out)
	for i := range s.nodes {
		n := &s.nodes[i]
		if n.awaitsLong && n.unanswered == 0 {
			n.longLost++
		}
		if n.awaitsLong = long && n.inReach(); n.awaitsLong {
			out.Add(n.addr, h.BuildPadded(out, nil, s.members.Limits.MaxBody))
		}
		n.unanswered++
		out.Add(n.addr, short)
	}
}

// takeAnswer reports whether replies that were asked for until now have gone to a wrong address.
func (s *scout) takeAnswer(h *wire.Header, in packet.Packet) (moved bool, fault wire.Fault) {
	index := s.indexOf(in.Addr)
	var body wire.EchoBody
	switch {
	case index < 0:
		return false, wire.Stranger
	case h.Token != s.client:
		return false, wire.Misdirected
	case !body.Get(h.Value(in.Data)) || body.Source == 0:
		return false, wire.BadBody
	}
	n := &s.nodes[index]
	if index < len(s.members.Replicas) {
		moved = body.Source != cmp.Or(n.said.Source, s.replyTo(members.Set(0).With(index)))
		s.located, s.translated = true, s.translated || body.Source != s.self
	}
	n.said, n.unanswered = body, 0
	if int(body.Asked) > wire.MinSize {
		n.awaitsLong, n.longLost = false, 0
	}
	return moved, wire.OK
}

// replyTo returns the address for a value that the given replicas are to answer. A value has room for
// one, and some NATs show each replica another, so each round of questions gives the next its turn.
func (s *scout) replyTo(responders members.Set) packet.Addr {
	if !s.translated {
		return s.self
	}
	replicas, fallback := s.replicas(), s.self
	for i := range replicas {
		replica := (s.rounds + i) % len(replicas)
		n := &replicas[replica]
		if responders.Has(replica) && n.inReach() {
			return n.said.Source
		}
		if n.everAnswered() && (fallback == s.self || responders.Has(replica)) {
			fallback = n.said.Source
		}
	}
	return fallback
}
