package p4config

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	portsPerPipe = 128
	// The stations table holds 1,024 entries: two for each station and one for each port.
	maxStations = 256
	// BMv2 drops what is sent to this port.
	bmv2DropPort = 511
)

// wiring says where a switch's ports lead.
type wiring struct {
	mac   uint64
	ports []int
	// recirculation is that port of the home pipe, whose registers hold the roles' state.
	recirculation int
	stations      []station
	nodes         map[packet.Addr]peer
}

type station struct {
	mac  uint64
	port int
}

// peer is a node with what the cluster file says about reaching it.
type peer struct {
	station
	name   string
	linked bool
}

func pipeOf(port int) int { return port / portsPerPipe }

func ipOf(ip netip.Addr) uint32 { return packet.AddrFrom(netip.AddrPortFrom(ip, 0)).IP() }

// macOf returns 0 for a node without an address. The cluster file's check has parsed any other.
func macOf(node *cluster.Node) uint64 {
	var padded [8]byte
	mac, _ := net.ParseMAC(node.MAC)
	copy(padded[2:], mac)
	return binary.BigEndian.Uint64(padded[:])
}

func readWiring(config *cluster.Config, self *cluster.Switch) (*wiring, error) {
	w := &wiring{mac: macOf(&self.Node), nodes: map[packet.Addr]peer{}}
	if w.mac == 0 {
		return nil, errors.New(`it has no Ethernet address: add one such as mac = "02:00:00:00:00:01"`)
	}
	portOf, err := w.readLinks(self)
	if err != nil {
		return nil, err
	}
	portOf[self.Name] = w.recirculation
	for _, node := range config.Nodes() {
		p := peer{name: node.Name, station: station{mac: macOf(node)}}
		p.port, p.linked = portOf[node.Name]
		w.nodes[packet.AddrFrom(node.Address)] = p
		if node.Name == self.Name || p.mac == 0 || !p.linked || slices.Contains(w.stations, p.station) {
			continue
		}
		if p.mac == w.mac || slices.ContainsFunc(w.stations, func(s station) bool { return s.mac == p.mac }) {
			return nil, fmt.Errorf("mac %s of %s is also in use at another port: give each port's nodes their own", node.MAC, node.Name)
		}
		w.stations = append(w.stations, p.station)
	}
	if len(w.stations) > maxStations {
		return nil, fmt.Errorf("its links name %d Ethernet addresses: keep at most %d", len(w.stations), maxStations)
	}
	return w, nil
}

// readLinks returns the port of each peer.
func (w *wiring) readLinks(self *cluster.Switch) (map[string]int, error) {
	if len(self.Links) == 0 {
		return nil, errors.New("it has no ports: add a [[switch.link]] with port and peers for each")
	}
	w.recirculation = RecirculationPort
	if self.Target == cluster.Tofino {
		w.recirculation += pipeOf(self.Links[0].Port) * portsPerPipe
	}
	portOf := map[string]int{}
	for _, link := range self.Links {
		if link.Port%portsPerPipe == RecirculationPort || link.Port == bmv2DropPort {
			return nil, fmt.Errorf("port %d is internal to the switch: link another", link.Port)
		}
		if slices.Contains(w.ports, link.Port) {
			return nil, fmt.Errorf("port %d has two links: join their peers in one", link.Port)
		}
		w.ports = append(w.ports, link.Port)
		for _, name := range link.Peers {
			if name == self.Name {
				return nil, fmt.Errorf("it is its own peer at port %d: remove it there", link.Port)
			}
			if other, taken := portOf[name]; taken && other != link.Port {
				return nil, fmt.Errorf("%s is a peer at ports %d and %d: keep one", name, other, link.Port)
			}
			portOf[name] = link.Port
		}
	}
	return portOf, nil
}

// member returns the way to a member that the switch sends to unasked.
func (w *wiring) member(address packet.Addr) (station, error) {
	p := w.nodes[address]
	if !p.linked {
		return station{}, fmt.Errorf("it sends to %s, which no link reaches: add that to the peers of a [[switch.link]]", p.name)
	}
	if p.mac == 0 {
		return station{}, fmt.Errorf("it sends to %s and cannot ask for its Ethernet address: set mac on %[1]s", p.name)
	}
	return p.station, nil
}
