package frame

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/partitioned-paxos/ppaxos/packet"
)

var (
	from, to = packet.MakeAddr(0xc0000201, 7400), packet.MakeAddr(0xc6336402, 65535)
	link     = Ethernet{To: 0x02aabbccddee, From: 0x020102030405, Type: TypeIPv4}
)

func ipOf(addr packet.Addr) net.IP { return addr.AddrPort().Addr().AsSlice() }

// reference builds a frame with gopacket.
func reference(t testing.TB, link Ethernet, above ...gopacket.SerializableLayer) []byte {
	ethernet := &layers.Ethernet{DstMAC: link.To.Append(nil), SrcMAC: link.From.Append(nil), EthernetType: layers.EthernetType(link.Type)}
	all := []gopacket.SerializableLayer{ethernet}
	if link.VLAN != 0 {
		all = append(all, &layers.Dot1Q{VLANIdentifier: link.VLAN, Type: ethernet.EthernetType})
		ethernet.EthernetType = layers.EthernetTypeDot1Q
	}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, append(all, above...)...); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

func referenceUDP(t testing.TB, link Ethernet, from, to packet.Addr, payload []byte, change func(*layers.IPv4)) []byte {
	ip := &layers.IPv4{
		Version: 4, TTL: 64, Flags: layers.IPv4DontFragment, Protocol: layers.IPProtocolUDP, SrcIP: ipOf(from), DstIP: ipOf(to),
	}
	if change != nil {
		change(ip)
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		t.Fatal(err)
	}
	return reference(t, link, ip, udp, gopacket.Payload(payload))
}

func dirty(size int) []byte { return bytes.Repeat([]byte{0xa5}, size) }

func FuzzTemplateMatchesGopacket(f *testing.F) {
	random := rand.NewChaCha8([32]byte{})
	for size := range 100 {
		payload := make([]byte, size*size/7+size%2)
		_, _ = random.Read(payload)
		f.Add(random.Uint64(), random.Uint64(), uint16(size%3*1000), payload)
	}
	f.Add(^uint64(0), ^uint64(0), uint16(4094), bytes.Repeat([]byte{0xff}, 1472))
	f.Fuzz(func(t *testing.T, a, b uint64, vlan uint16, payload []byte) {
		from, to, link := packet.Addr(a>>16), packet.Addr(b>>16), link
		link.VLAN, payload = vlan&vlanMask, payload[:min(len(payload), 9000)]
		want := referenceUDP(t, link, from, to, payload, nil)
		headers, got := NewTemplate(link, from, to, BySoftware), dirty(10000)
		got = got[:headers.Write(got, payload)]
		if checksum := want[headers.ipOffset+26:]; binary.BigEndian.Uint16(checksum) == 0 {
			// gopacket leaves out RFC 768's rule that a computed 0 is sent as all ones.
			binary.BigEndian.PutUint16(checksum, allOnes)
		}
		if !bytes.Equal(got, want) {
			t.Fatalf("got  %x\nwant %x", got, want)
		}
		offloaded, finished := NewTemplate(link, from, to, ByDevice), dirty(10000)
		finished = finished[:offloaded.Write(finished, payload)]
		udp := finished[offloaded.OffloadAt()+ipSize:]
		if binary.BigEndian.PutUint16(udp[6:], cmp.Or(^sum(udp), allOnes)); !bytes.Equal(finished, want) {
			t.Fatalf("a device would send %x\nwant %x", finished, want)
		}
		var gotLink Ethernet
		var datagram Datagram
		ip, _ := gotLink.Get(want)
		fault := datagram.Get(ip, Strict)
		if fault != OK || gotLink != link || datagram.From != from || datagram.To != to || !bytes.Equal(datagram.Payload, payload) {
			t.Fatalf("read %+v %+v, fault %d", gotLink, datagram, fault)
		}
	})
}

func TestAChecksumOfZeroIsSentAsAllOnes(t *testing.T) {
	headers, buffer := NewTemplate(link, from, to, BySoftware), make([]byte, MinSize)
	headers.Write(buffer, []byte{0, 0})
	// A payload equal to that checksum brings the sum to all ones.
	headers.Write(buffer, bytes.Clone(buffer[40:42]))
	if got := binary.BigEndian.Uint16(buffer[40:]); got != allOnes {
		t.Errorf("the checksum is %#x", got)
	}
}

func TestDatagramsAreReadByTheirStatedLengths(t *testing.T) {
	payload := []byte("twenty-three bytes long")
	build := func(change func(*layers.IPv4)) []byte {
		return referenceUDP(t, link, from, to, payload, change)[ethernetSize:]
	}
	edit := func(offset int, value uint16) []byte {
		ip := build(nil)
		binary.BigEndian.PutUint16(ip[offset:], value)
		return ip
	}
	// The pseudo-header's words: both addresses, the protocol and the UDP length.
	const pseudoSum = 0xc000 + 0x0201 + 0xc633 + 0x6402 + 17 + 31
	unfinished := edit(26, pseudoSum&0xffff+pseudoSum>>16)
	options := func(ip *layers.IPv4) {
		ip.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{1, 2}}}
	}
	for name, c := range map[string]struct {
		ip    []byte
		check Check
		want  Fault
	}{
		"padded":                 {ip: append(build(nil), dirty(30)...)},
		"IP options":             {ip: build(options)},
		"no checksum":            {ip: edit(26, 0)},
		"unfinished, from veth":  {ip: unfinished, check: MaybeUnfinished},
		"unfinished, from wire":  {ip: unfinished, want: BadChecksum},
		"corrupt payload":        {ip: edit(30, 0), check: MaybeUnfinished, want: BadChecksum},
		"verified by the device": {ip: unfinished, check: Verified},
		"verified, bad header":   {ip: edit(4, 1), check: Verified, want: BadChecksum},
		"corrupt IP header":      {ip: edit(4, 1), want: BadChecksum},
		"IP version 6":           {ip: edit(0, 0x6500), want: Malformed},
		"short IP header":        {ip: edit(0, 0x4400), want: Malformed},
		"IP length too small":    {ip: edit(2, 19), want: Malformed},
		"UDP length too small":   {ip: edit(24, 7), want: Malformed},
		"UDP length in padding":  {ip: append(edit(24, 32), dirty(30)...), want: Truncated},
		"first fragment":         {ip: build(func(ip *layers.IPv4) { ip.Flags = layers.IPv4MoreFragments }), want: Fragment},
		"last fragment":          {ip: build(func(ip *layers.IPv4) { ip.Flags, ip.FragOffset = 0, 1 }), want: Fragment},
		"TCP":                    {ip: build(func(ip *layers.IPv4) { ip.Protocol = layers.IPProtocolTCP }), want: NotUDP},
	} {
		var datagram Datagram
		if got := datagram.Get(c.ip, c.check); got != c.want || got == OK && !bytes.Equal(datagram.Payload, payload) {
			t.Errorf("%s: fault %d and payload %q, want fault %d", name, got, datagram.Payload, c.want)
		}
	}
	whole := build(nil)
	for size := range whole {
		if got := new(Datagram).Get(whole[:size], MaybeUnfinished); got != Truncated {
			t.Errorf("the first %d bytes give fault %d", size, got)
		}
	}
}

func TestATemplateServesChangingLengths(t *testing.T) {
	headers := NewTemplate(link, from, to, BySoftware)
	for _, size := range []int{140, 140, 0, 1472, 141, 140} {
		got := dirty(2000)
		if got = got[:headers.Write(got, dirty(size))]; !bytes.Equal(got, referenceUDP(t, link, from, to, dirty(size), nil)) {
			t.Errorf("with %d bytes it wrote %x", size, got)
		}
	}
}

func TestARepeatNeedsEveryHeaderBitAndTheWholePayload(t *testing.T) {
	for _, vlan := range []uint16{0, 7} {
		link, payload := link, dirty(50)
		link.VLAN = vlan
		headers, whole := NewTemplate(link, from, to, NoChecksum), make([]byte, 200)
		whole = whole[:headers.Write(whole, payload)]
		var repeat Repeat
		if repeat.Payload(make([]byte, 100)) != nil {
			t.Error("the zero Repeat recognises a frame")
		}
		repeat.Remember(whole, len(payload))
		if !bytes.Equal(repeat.Payload(append(bytes.Clone(whole), 1, 2)), payload) || repeat.Payload(whole[:len(whole)-1]) != nil {
			t.Error("a padded or truncated frame is misread")
		}
		for bit := range 8 * (len(whole) - len(payload)) {
			other := bytes.Clone(whole)
			if other[bit/8] ^= 1 << (bit % 8); repeat.Payload(other) != nil {
				t.Errorf("VLAN %d: header bit %d is ignored", vlan, bit)
			}
		}
		checksummed := referenceUDP(t, link, from, to, payload, nil)
		if repeat.Remember(checksummed, len(payload)); repeat.Payload(checksummed) != nil || repeat.Payload(whole) != nil {
			t.Error("a frame is recognised after one with a checksum")
		}
	}
}

func TestARPMatchesGopacket(t *testing.T) {
	for _, operation := range []uint16{layers.ARPRequest, layers.ARPReply} {
		link := Ethernet{To: link.To, From: link.From, VLAN: (operation - 1) * 42, Type: TypeARP}
		want := reference(t, link, &layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: operation,
			SourceHwAddress: link.From.Append(nil), SourceProtAddress: ipOf(from),
			DstHwAddress: link.To.Append(nil), DstProtAddress: ipOf(to),
		})
		arp := ARP{Reply: operation == layers.ARPReply, SenderMAC: link.From, SenderIP: from.IP(), TargetMAC: link.To, TargetIP: to.IP()}
		got := dirty(MinSize)
		if got = got[:arp.Write(got, link.To, link.VLAN)]; !bytes.Equal(got, want) {
			t.Errorf("got  %x\nwant %x", got, want)
		}
		var read ARP
		payload, _ := new(Ethernet).Get(want)
		if !read.Get(payload) || read != arp {
			t.Errorf("read %+v, want %+v", read, arp)
		}
		for offset := range 8 {
			other := bytes.Clone(payload)
			if other[offset] ^= 0x10; read.Get(other) {
				t.Errorf("took an ARP packet with another byte %d", offset)
			}
		}
	}
}

// Whatever is accepted, gopacket reads the same way; and nothing panics.
func FuzzReadingAgreesWithGopacket(f *testing.F) {
	tagged := link
	tagged.VLAN = 7
	for _, whole := range [][]byte{referenceUDP(f, link, from, to, dirty(40), nil), referenceUDP(f, tagged, from, to, nil, nil)} {
		for size := range len(whole) + 1 {
			f.Add(whole[:size])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var link Ethernet
		var datagram Datagram
		ip, ok := link.Get(data)
		new(ARP).Get(ip)
		if !ok || link.Type != TypeIPv4 || datagram.Get(ip, MaybeUnfinished) != OK {
			return
		}
		decoded := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default)
		udp, isUDP := decoded.TransportLayer().(*layers.UDP)
		if !isUDP {
			// gopacket parses IP options, where a host that uses none skips them.
			if ip[0]&0xf == ipSize/4 {
				t.Fatalf("gopacket finds no UDP in %v", decoded)
			}
			return
		}
		source, target := decoded.NetworkLayer().NetworkFlow().Endpoints()
		if !bytes.Equal(udp.Payload, datagram.Payload) ||
			datagram.From != packet.MakeAddr(binary.BigEndian.Uint32(source.Raw()), uint16(udp.SrcPort)) ||
			datagram.To != packet.MakeAddr(binary.BigEndian.Uint32(target.Raw()), uint16(udp.DstPort)) {
			t.Fatalf("read %+v from %v", datagram, decoded)
		}
	})
}
