//go:build p4

package p4test

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func arpFrame(t *testing.T, operation uint16, from, to packet.Addr, fromMAC, toMAC net.HardwareAddr) []byte {
	return serialize(t, &layers.Ethernet{SrcMAC: fromMAC, DstMAC: toMAC, EthernetType: layers.EthernetTypeARP}, &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: operation,
		SourceHwAddress: fromMAC, SourceProtAddress: from.AddrPort().Addr().AsSlice(),
		DstHwAddress: toMAC, DstProtAddress: to.AddrPort().Addr().AsSlice(),
	})
}

func TestOtherTraffic(t *testing.T) {
	device := startSubject(t, scenarios[0])
	backup, r1, r2 := memberAddrs[0], memberAddrs[1], addr("192.0.2.12:7412")
	var out packet.Outbox
	probe := (&wire.Header{Type: wire.ProbeLeader, Cluster: clusterID}).Build(&out)
	transit := udpFrame(t, backup, r1, 1, probe)
	changed := func(data []byte, offset int, to byte) []byte {
		data = slices.Clone(data)
		data[offset] = to
		return data
	}
	const fragmentOffset, ipChecksumOffset = 20, 24
	askFor := func(address packet.Addr) []byte {
		return arpFrame(t, layers.ARPRequest, clientAddr, address, macAt(clientAddr), layers.EthernetBroadcast)
	}
	tell := func(address packet.Addr) []byte {
		return arpFrame(t, layers.ARPReply, address, clientAddr, macAt(subjectAddr), macAt(clientAddr))
	}
	for _, c := range []struct {
		name  string
		in    frame
		ports []int
		// want is nil for a frame that passes unchanged.
		want []byte
	}{
		{name: "a message for another node", in: frame{4, transit}, ports: []int{8}},
		{name: "a wrong IP checksum stays wrong", in: frame{4, changed(transit, ipChecksumOffset, 0)}, ports: []int{8}},
		{name: "a long packet", in: frame{128, udpFrame(t, memberAddrs[2], backup, 1, make([]byte, 1472))}, ports: []int{4}},
		{name: "a station on the same port", in: frame{8, udpFrame(t, r1, r2, 1, probe)}},
		{name: "an unknown station", in: frame{8, udpFrame(t, r1, clientAddr, 1, probe)}, ports: []int{4, 12, 128}},
		{name: "another UDP port of the switch", in: frame{4, udpFrame(t, backup, subjectAddr+1, 1, probe)}},
		{name: "a fragment", in: frame{4, changed(udpFrame(t, backup, subjectAddr, 1, probe), fragmentOffset, 0x20)}},
		{name: "a frame cut short", in: frame{4, udpFrame(t, backup, subjectAddr, 1, probe)[:payloadOffset+wire.MinSize-1]}},
		{name: "a port without a link", in: frame{16, udpFrame(t, backup, subjectAddr, 1, probe)}},
		{name: "ARP for a host", in: frame{12, askFor(r1)}, ports: []int{4, 8, 128}},
		{name: "ARP for the switch", in: frame{12, askFor(subjectAddr)}, ports: []int{12}, want: tell(subjectAddr)},
		{name: "ARP for the leader address", in: frame{12, askFor(reservedAddr)}, ports: []int{12}, want: tell(reservedAddr)},
	} {
		device.ports.send(c.in)
		if c.want == nil {
			c.want = c.in.data
		}
		var ports []int
		for _, f := range device.drain() {
			ports = append(ports, f.port)
			if !bytes.Equal(f.data, c.want) {
				t.Errorf("%s: port %d sent\n%x\nwant\n%x", c.name, f.port, f.data, c.want)
			}
		}
		if slices.Sort(ports); !slices.Equal(ports, c.ports) {
			t.Errorf("%s: sent on ports %v, want %v", c.name, ports, c.ports)
		}
	}
}
