//go:build p4

package p4test

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// frame is an Ethernet frame at one port of the switch.
type frame struct {
	port int
	data []byte
}

// macAt returns the Ethernet address of the scenarios' host at an address.
func macAt(address packet.Addr) net.HardwareAddr {
	return net.HardwareAddr{2, 0, 0, 0, 0, byte(address.IP())}
}

// portOf returns the port that leads to one of the scenarios' hosts.
func portOf(address packet.Addr) int {
	switch byte(address.IP()) {
	case 1:
		return 4
	case 3, 11, 12:
		return 8
	case 13:
		return 128
	}
	return 12
}

func serialize(t *testing.T, parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	testbed.Must(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...))
	return buffer.Bytes()
}

const (
	identificationOffset = 18
	udpChecksumOffset    = 40
	payloadOffset        = 42
)

func udpFrame(t *testing.T, from, to packet.Addr, identification uint16, payload []byte) []byte {
	ip := &layers.IPv4{
		Version: 4, TTL: 64, Id: identification, Protocol: layers.IPProtocolUDP,
		SrcIP: from.AddrPort().Addr().AsSlice(), DstIP: to.AddrPort().Addr().AsSlice(),
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	testbed.Must(t, udp.SetNetworkLayerForChecksum(ip))
	ethernet := &layers.Ethernet{SrcMAC: macAt(from), DstMAC: macAt(to), EthernetType: layers.EthernetTypeIPv4}
	return serialize(t, ethernet, ip, udp, gopacket.Payload(payload))
}

// unwrap returns the message in a frame from the switch, whose port, addresses, lengths and IP
// checksum must be right for its destination.
func unwrap(t *testing.T, f frame) packet.Packet {
	to := packet.MakeAddr(binary.BigEndian.Uint32(f.data[30:]), binary.BigEndian.Uint16(f.data[36:]))
	want := udpFrame(t, subjectAddr, to, binary.BigEndian.Uint16(f.data[identificationOffset:]), f.data[payloadOffset:])
	clear(want[udpChecksumOffset:payloadOffset])
	if f.port != portOf(to) || !slices.Equal(f.data, want) {
		t.Fatalf("port %d sent\n%x\nwant port %d to send\n%x", f.port, f.data, portOf(to), want)
	}
	return packet.Packet{Addr: to, Data: f.data[payloadOffset:]}
}

// harness is the far end of all of a switch's ports, through its --packet-in socket. Unlike network
// devices, that keeps one order over all ports. It is a nanomsg pair socket.
type harness struct {
	t      *testing.T
	conn   net.Conn
	reader *bufio.Reader
}

const (
	pairGreeting = "\x00SP\x00\x00\x10\x00\x00"
	packetIn     = 3
	// A frame follows its kind, port and length.
	frameHeadSize = 12
)

func dialHarness(t *testing.T, path string) *harness {
	conn, err := net.Dial("unix", path)
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, conn.Close()) })
	h := &harness{t: t, conn: conn, reader: bufio.NewReader(conn)}
	_, err = io.WriteString(conn, pairGreeting)
	testbed.Must(t, err)
	if greeting := string(h.read(len(pairGreeting))); greeting != pairGreeting {
		t.Fatalf("BMv2 greets with %q", greeting)
	}
	return h
}

func (h *harness) read(size int) []byte {
	testbed.Must(h.t, h.conn.SetDeadline(time.Now().Add(testbed.Patience)))
	data := make([]byte, size)
	_, err := io.ReadFull(h.reader, data)
	testbed.Must(h.t, err)
	return data
}

func (h *harness) send(f frame) {
	message := binary.BigEndian.AppendUint64([]byte{1}, uint64(frameHeadSize+len(f.data)))
	for _, field := range []int{packetIn, f.port, len(f.data)} {
		message = binary.NativeEndian.AppendUint32(message, uint32(field))
	}
	_, err := h.conn.Write(append(message, f.data...))
	testbed.Must(h.t, err)
}

func (h *harness) receive() frame {
	message := h.read(int(binary.BigEndian.Uint64(h.read(9)[1:])))
	return frame{port: int(binary.NativeEndian.Uint32(message[4:])), data: message[frameHeadSize:]}
}
