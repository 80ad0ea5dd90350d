// Package members turns a cluster file into the address tables that the packet path uses.
package members

import (
	"math/bits"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Table is immutable once built. A role's index in its list is its sender id on the wire.
type Table struct {
	Leaders   []packet.Addr
	Acceptors []packet.Addr
	Replicas  []packet.Addr
	// AcceptorNodes lists each address that holds acceptors once.
	AcceptorNodes []packet.Addr
	// Coordinators are the software leaders, each of which runs a coordinator.
	Coordinators []packet.Addr
	Routers      []packet.Addr
	// LeaderAddress is the reserved address, or zero.
	LeaderAddress packet.Addr

	LeaderNames, AcceptorNames, ReplicaNames []string
	// Logs counts the partitions' logs and the extra log, which is the last.
	Logs int
	// VolatileAcceptors is set when some acceptor forgets its votes with its power.
	VolatileAcceptors bool
	Limits            wire.Limits
	// ReplyBody is the longest value of a Reply: what fits one packet, also once it is encrypted.
	ReplyBody int

	// together has, for each acceptor, the set of those at its address.
	together []Set
	all      []packet.Addr
	clients  []network
}

type network struct{ base, mask uint32 }

// New builds the table of a checked cluster file.
func New(config *cluster.Config) *Table {
	t := &Table{Logs: config.Partitions + 1, LeaderAddress: packet.AddrFrom(config.LeaderAddress)}
	t.Limits = wire.Limits{
		Cluster: config.ID, Logs: t.Logs, MaxValue: config.MaxValue, MaxBody: wire.MaxBody(config.MTU),
	}
	if t.ReplyBody = t.Limits.MaxBody; config.Encrypts() {
		t.ReplyBody -= wire.EncryptionOverhead
	}
	for i := range config.Switches {
		t.addSwitch(&config.Switches[i], config.Durability)
	}
	for i := range config.Replicas {
		t.Replicas = append(t.Replicas, packet.AddrFrom(config.Replicas[i].Address))
		t.ReplicaNames = append(t.ReplicaNames, config.Replicas[i].Name)
	}
	t.all = append(t.all, t.Replicas...)
	for _, prefix := range config.ClientNetworks {
		if prefix.Addr().Is4() {
			octets := prefix.Masked().Addr().As4()
			base := uint32(octets[0])<<24 | uint32(octets[1])<<16 | uint32(octets[2])<<8 | uint32(octets[3])
			t.clients = append(t.clients, network{base: base, mask: ^uint32(0) << (32 - prefix.Bits())})
		}
	}
	return t
}

func (t *Table) addSwitch(node *cluster.Switch, durability cluster.Durability) {
	addr, software := packet.AddrFrom(node.Address), node.Target == cluster.Software
	t.all = append(t.all, addr)
	if node.Leader {
		t.Leaders = append(t.Leaders, addr)
		t.LeaderNames = append(t.LeaderNames, node.Name)
		if software {
			t.Coordinators = append(t.Coordinators, addr)
		}
	}
	if node.Router {
		t.Routers = append(t.Routers, addr)
	}
	if node.Acceptors > 0 {
		t.AcceptorNodes = append(t.AcceptorNodes, addr)
		t.VolatileAcceptors = t.VolatileAcceptors || !software || durability == cluster.WAL
	}
	together := All(node.Acceptors) << len(t.Acceptors)
	for range node.Acceptors {
		t.together = append(t.together, together)
		t.Acceptors = append(t.Acceptors, addr)
		t.AcceptorNames = append(t.AcceptorNames, node.Name)
	}
}

// ExtraLog is the index of the log that orders commands over several partitions.
func (t *Table) ExtraLog() int { return t.Logs - 1 }

// AcceptorQuorum is the size of a majority of the acceptors.
func (t *Table) AcceptorQuorum() int { return len(t.Acceptors)/2 + 1 }

// ReplicaQuorum is the size of a majority of the replicas.
func (t *Table) ReplicaQuorum() int { return len(t.Replicas)/2 + 1 }

// Beside returns the acceptors of the switch that has the given one, which is among them.
func (t *Table) Beside(acceptor int) Set { return t.together[acceptor] }

// IsMember reports whether addr belongs to a switch or a replica.
func (t *Table) IsMember(addr packet.Addr) bool { return slices.Contains(t.all, addr) }

// Serves reports whether addr may submit commands and be answered.
func (t *Table) Serves(addr packet.Addr) bool {
	for _, client := range t.clients {
		if addr.IP()&client.mask == client.base {
			return true
		}
	}
	return t.IsMember(addr)
}

// SentBy reports whether a packet from addr may claim the given sender id in a role's list.
func SentBy(role []packet.Addr, sender uint8, addr packet.Addr) bool {
	return int(sender) < len(role) && role[sender] == addr
}

// Voters returns the acceptors that a Vote from a known acceptor speaks for, and false if it names
// one of another switch.
func (t *Table) Voters(vote *wire.Header) (Set, bool) {
	voters := vote.Voters()
	return Set(voters), voters&^uint32(t.together[vote.Sender]) == 0
}

// Set is a set of sender ids of one role.
type Set uint8

// All returns the set of the first count ids.
func All(count int) Set { return 1<<count - 1 }

// With returns the set with id added.
func (s Set) With(id int) Set { return s | 1<<id }

// Has reports whether id is in the set.
func (s Set) Has(id int) bool { return s>>id&1 != 0 }

// Count returns the number of distinct ids.
func (s Set) Count() int { return bits.OnesCount8(uint8(s)) }

// ReachedBy returns the highest mark that at least quorum of the marks reach, and false when there
// are fewer marks than that. It reorders marks.
func ReachedBy[T ~uint32 | ~uint64](marks []T, quorum int) (T, bool) {
	if len(marks) < quorum {
		return 0, false
	}
	slices.Sort(marks)
	return marks[len(marks)-quorum], true
}
