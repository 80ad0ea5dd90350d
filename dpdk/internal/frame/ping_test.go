package frame

import (
	"bytes"
	"net"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// referencePing returns a frame with an ICMP message of the given type, from one host to another.
func referencePing(t testing.TB, kind uint8, from, to byte, payload []byte, change func(*layers.IPv4)) []byte {
	ip := &layers.IPv4{
		Version: 4, TTL: timeToLive, Protocol: layers.IPProtocolICMPv4, Flags: layers.IPv4DontFragment,
		SrcIP: net.IP{192, 0, 2, from}, DstIP: net.IP{192, 0, 2, to},
	}
	if change != nil {
		change(ip)
	}
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{DstMAC: link.To.Append(nil), SrcMAC: link.From.Append(nil), EthernetType: layers.EthernetTypeIPv4}, ip,
		&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(kind, 0), Id: 7, Seq: 8}, gopacket.Payload(payload)); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

// answerTo returns the answer to a frame, or nil.
func answerTo(request []byte) []byte {
	var ping Ping
	ip, ok := new(Ethernet).Get(request)
	if !ok || new(Datagram).Get(ip, Strict) != NotUDP || !ping.Get(ip) {
		return nil
	}
	buffer := dirty(max(len(request), MinSize))
	return buffer[:ping.WriteReply(buffer, link)]
}

func TestOnlyAWholeEchoRequestIsAnswered(t *testing.T) {
	for _, size := range []int{0, 57, 8972} {
		got := answerTo(referencePing(t, icmpEchoRequest, 1, 2, dirty(size), nil))
		if want := referencePing(t, icmpEchoReply, 2, 1, dirty(size), nil); !bytes.Equal(got, want) {
			t.Errorf("got  %x\nwant %x", got, want)
		}
	}
	corrupt := referencePing(t, icmpEchoRequest, 1, 2, dirty(56), nil)
	corrupt[len(corrupt)-1]++
	for name, request := range map[string][]byte{
		"a reply":           referencePing(t, icmpEchoReply, 1, 2, dirty(56), nil),
		"a fragment":        referencePing(t, icmpEchoRequest, 1, 2, dirty(56), func(ip *layers.IPv4) { ip.Flags = layers.IPv4MoreFragments }),
		"another protocol":  referencePing(t, icmpEchoRequest, 1, 2, dirty(56), func(ip *layers.IPv4) { ip.Protocol = layers.IPProtocolTCP }),
		"a corrupt request": corrupt,
	} {
		if answerTo(request) != nil {
			t.Errorf("%s was answered", name)
		}
	}
}

func FuzzPing(f *testing.F) {
	f.Add(referencePing(f, icmpEchoRequest, 1, 2, dirty(56), nil))
	f.Fuzz(func(t *testing.T, request []byte) {
		if answer := answerTo(request); len(answer) > max(len(request), MinSize) || answerTo(answer) != nil {
			t.Errorf("the answer is longer than its request, or is answered in turn: %x", answer)
		}
	})
}
