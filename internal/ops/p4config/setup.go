// Package p4config derives a P4 switch's table entries and multicast groups from the cluster file,
// and writes them in the form that the target's own tools load.
package p4config

import (
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Numbers that the P4 program also holds.
const (
	GroupAcceptors    = 1
	GroupReplicas     = 2
	RecirculationPort = 68
)

const (
	firstLeaderGroup = 16
	firstFloodGroup  = 64
	// The sources table holds 512 entries, and members take some.
	maxClientNetworks = 256
	ipv4Length        = 20 + 8 + wire.MinSize
)

// The instances of the program's controls.
const (
	nodeControl   = "SwitchIngress.node"
	bridgeControl = nodeControl + ".bridge"
	rolesControl  = nodeControl + ".roles"
	routerControl = rolesControl + ".routing"
	copiesControl = "SwitchEgress.copies"
)

// Setup is all that a switch needs after its program has been loaded.
type Setup struct {
	config  *cluster.Config
	node    *cluster.Switch
	members *members.Table
	wiring  *wiring
	entries []entry
	groups  []group
}

// New derives the set-up of the named switch.
func New(config *cluster.Config, name string) (*Setup, error) {
	node, err := config.Switch(name)
	if err != nil {
		return nil, err
	}
	if node.Target == cluster.Software {
		return nil, fmt.Errorf("%s is a software switch: set its target to %q or %q", name, cluster.Tofino, cluster.BMv2)
	}
	if count := len(config.ClientNetworks); count > maxClientNetworks {
		return nil, fmt.Errorf("a P4 switch holds %d client_networks, not %d: merge some", maxClientNetworks, count)
	}
	s := &Setup{config: config, node: node, members: members.New(config)}
	if s.wiring, err = readWiring(config, node); err == nil {
		err = s.addDestinations()
	}
	if err != nil {
		return nil, fmt.Errorf("switch %s: %w", name, err)
	}
	s.addBridge()
	s.addFilters()
	s.addTasks()
	s.addEndpoints() // Last, so that the switch is silent until it is complete.
	return s, nil
}

// Shape returns the make variables with which the program has to be compiled.
func (s *Setup) Shape() string {
	return fmt.Sprintf("PARTITIONS=%d RING_BITS=%d", s.config.Partitions, s.ringBits())
}

func (s *Setup) ringBits() int { return bits.TrailingZeros(uint(s.config.RingSize)) }

func (s *Setup) self() packet.Addr { return packet.AddrFrom(s.node.Address) }

func (s *Setup) add(control, table string, key []match, action string, arguments ...value) {
	s.entries = append(s.entries, entry{control: control, table: table, key: key, action: action, arguments: arguments})
}

// addDestinations makes the groups through which each role reaches other members.
func (s *Setup) addDestinations() error {
	var reached []packet.Addr
	addGroup := func(id int, addresses ...packet.Addr) error {
		g := group{id: id}
		for _, address := range addresses {
			peer, err := s.wiring.member(address)
			if err != nil {
				return err
			}
			if !slices.Contains(reached, address) {
				reached = append(reached, address)
				s.add(copiesControl, "members", []match{exact(len(reached))}, "address",
					number(peer.mac), number(address.IP()), number(address.Port()))
			}
			g.copies = append(g.copies, copies{number: slices.Index(reached, address) + 1, ports: []int{peer.port}})
		}
		s.groups = append(s.groups, g)
		return nil
	}
	if s.node.Leader {
		if err := addGroup(GroupAcceptors, s.members.AcceptorNodes...); err != nil {
			return err
		}
	}
	if s.node.Acceptors > 0 {
		if err := addGroup(GroupReplicas, s.members.Replicas...); err != nil {
			return err
		}
	}
	if !s.node.Router {
		return nil
	}
	for index, leader := range s.members.Leaders {
		if leader == s.self() {
			s.add(routerControl, "leaders", []match{exact(index)}, "keep")
			continue
		}
		if err := addGroup(firstLeaderGroup+index, leader); err != nil {
			return err
		}
		s.add(routerControl, "leaders", []match{exact(index)}, "forward", number(firstLeaderGroup+index))
	}
	return nil
}

// addBridge forwards frames to the stations of the cluster file, and floods the others.
func (s *Setup) addBridge() {
	const portMask, macMask = 1<<9 - 1, 1<<48 - 1
	for _, peer := range s.wiring.stations {
		mac := ternary(peer.mac, macMask)
		s.add(bridgeControl, "stations", []match{ternary(peer.port, portMask), mac}, "filter")
		s.add(bridgeControl, "stations", []match{anything, mac}, "forward", number(peer.port))
	}
	s.add(bridgeControl, "stations", []match{anything, ternary(s.wiring.mac, macMask)}, "filter")
	for i, port := range s.wiring.ports {
		if others := slices.Delete(slices.Clone(s.wiring.ports), i, i+1); len(others) > 0 {
			s.groups = append(s.groups, group{id: firstFloodGroup + i, copies: []copies{{ports: others}}})
			s.add(bridgeControl, "stations", []match{ternary(port, portMask), anything}, "flood", number(firstFloodGroup+i))
		}
	}
}

// addFilters lets in the messages that swpipeline would parse, from the sources that it would trust.
func (s *Setup) addFilters() {
	loop := s.wiring.recirculation
	s.add(nodeControl, "ports", []match{exact(loop)}, "recirculated")
	for _, port := range s.wiring.ports {
		if pipeOf(port) == pipeOf(loop) {
			s.add(nodeControl, "ports", []match{exact(port)}, "home")
		} else {
			s.add(nodeControl, "ports", []match{exact(port)}, "detour", number(loop))
		}
	}
	serve := fmt.Sprintf("serve_%d_partitions_%d_ring_bits", s.config.Partitions, s.ringBits())
	for log := range s.members.Logs {
		s.add(nodeControl, "logs", []match{
			exact(1), exact(ipv4Length), exact(wire.Version), exact(s.config.ID), exact(log), upTo(s.config.MaxValue),
		}, serve)
	}
	// Clients come last among the nodes, and are no members.
	for _, node := range s.config.Nodes()[:len(s.config.Switches)+len(s.config.Replicas)] {
		address := packet.AddrFrom(node.Address)
		s.add(nodeControl, "sources",
			[]match{anything, ternary(address.IP(), math.MaxUint32), ternary(address.Port(), math.MaxUint16)}, "trust")
	}
	for _, network := range s.config.ClientNetworks {
		mask := ^uint32(0) << (32 - network.Bits())
		s.add(nodeControl, "sources",
			[]match{ternary(wire.Request, math.MaxUint8), ternary(ipOf(network.Addr())&mask, uint64(mask)), anything}, "trust")
	}
}

// addTasks gives each type of message to the roles that the switch holds.
func (s *Setup) addTasks() {
	const nothing = wire.Type(0)
	leaderID, acceptorID := slices.Index(s.members.Leaders, s.self()), slices.Index(s.members.Acceptors, s.self())
	when := func(held bool, task wire.Type) wire.Type {
		if held {
			return task
		}
		return nothing
	}
	assign := func(key []match, acceptor, leader, router wire.Type, sender int) {
		acceptor, leader, router = when(acceptorID >= 0, acceptor), when(leaderID >= 0, leader), when(s.node.Router, router)
		if acceptor|leader|router != nothing {
			s.add(rolesControl, "tasks", key, "assign", number(acceptor), number(leader), number(router), number(max(sender, 0)))
		}
	}
	every := func(message wire.Type) []match { return []match{exact(message), anything, anything} }
	forThisBoot := func(message wire.Type) []match { return []match{exact(message), anything, isNonce} }

	if s.node.Router {
		routed := []match{exact(wire.Request), ternary(wire.FlagRouted, uint64(wire.FlagRouted)), anything}
		assign(routed, nothing, wire.Request, wire.Request, leaderID)
	}
	assign(every(wire.Request), nothing, wire.Request, nothing, leaderID)
	assign(forThisBoot(wire.Arm), nothing, wire.Arm, nothing, leaderID)
	assign(every(wire.Accept), wire.Accept, nothing, nothing, acceptorID)
	assign(every(wire.PrepareSlot), wire.PrepareSlot, nothing, nothing, acceptorID)
	assign(forThisBoot(wire.Admit), wire.Admit, nothing, nothing, acceptorID)
	assign(every(wire.Trim), wire.Trim, wire.Trim, nothing, 0)
	assign(every(wire.Route), nothing, nothing, wire.Route, 0)
	if acceptorID >= 0 {
		s.add(rolesControl, "tasks", every(wire.Prepare), "assign_and_sign",
			number(wire.Prepare), number(nothing), number(acceptorID), nonce)
	}
	if leaderID >= 0 {
		s.add(rolesControl, "tasks", every(wire.ProbeLeader), "assign_and_sign",
			number(nothing), number(wire.ProbeLeader), number(leaderID), nonce)
	}
}

// addEndpoints makes the switch answer at its own address, and a router at the reserved one too.
func (s *Setup) addEndpoints() {
	const arpRequest = 1
	self, mac := s.self(), number(s.wiring.mac)
	s.add(rolesControl, "identity", nil, "turn_around", mac, number(self.IP()), number(self.Port()))
	addresses := []packet.Addr{self}
	if s.node.Router && s.members.LeaderAddress != 0 {
		addresses = append(addresses, s.members.LeaderAddress)
	}
	for _, address := range addresses {
		if address == self || address.IP() != self.IP() {
			s.add(bridgeControl, "own_ips", []match{exact(1), exact(arpRequest), exact(address.IP())}, "resolve",
				mac, number(address.IP()))
		}
		s.add(nodeControl, "endpoints", []match{exact(1), exact(address.IP()), exact(address.Port())}, "deliver")
	}
}
