package decode

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// Totals count what a capture held.
type Totals struct {
	Frames, Messages int
	// Malformed counts the messages that were cut short or followed by stray bytes, and Other the
	// frames without any message.
	Malformed, Other int
}

// Print writes one line for each Paxos message in a pcap or pcapng file. After an error, the lines and
// totals cover the frames before it.
func Print(ctx context.Context, out io.Writer, file io.Reader) (totals Totals, err error) {
	frames, err := openCapture(file)
	if err != nil {
		return totals, fmt.Errorf("cannot read it as pcap or pcapng: %w", err)
	}
	lines := bufio.NewWriter(out)
	defer func() { err = errors.Join(err, lines.Flush()) }()
	for ctx.Err() == nil {
		data, info, link, err := frames.next()
		if errors.Is(err, io.EOF) {
			return totals, nil
		}
		var decoded gopacket.Packet
		if err == nil {
			decoded, err = decodeLink(data, link)
		}
		if err != nil {
			return totals, fmt.Errorf("frame %d: %w", totals.Frames+1, err)
		}
		totals.Frames++
		prefix := fmt.Sprint(totals.Frames, " ", info.Timestamp.UTC().Format("15:04:05.000000"))
		printFrame(lines, prefix, decoded, &totals)
	}
	return totals, ctx.Err()
}

func decodeLink(data []byte, link layers.LinkType) (gopacket.Packet, error) {
	// Captures on Linux's "any" device have link type 276, of which gopacket keeps the low byte.
	const cookedV2, cookedV2Size = 276 & 0xff, 20
	var first gopacket.Decoder = link
	switch link {
	case layers.LinkTypeEthernet, layers.LinkTypeLinuxSLL, layers.LinkTypeRaw, layers.LinkTypeNull, layers.LinkTypeLoop:
	case layers.LinkTypeIPv4:
		first = layers.LayerTypeIPv4
	case cookedV2:
		first = gopacket.DecodePayload
		if len(data) > cookedV2Size {
			first, data = layers.EthernetType(data[0])<<8|layers.EthernetType(data[1]), data[cookedV2Size:]
		}
	default:
		return nil, fmt.Errorf("link type %d is not Ethernet, Linux cooked or raw IP: capture on an Ethernet interface", link)
	}
	return gopacket.NewPacket(data, first, gopacket.DecodeOptions{Lazy: true, NoCopy: true}), nil
}

func printFrame(lines io.Writer, prefix string, frame gopacket.Packet, totals *Totals) {
	ip, isIP := frame.NetworkLayer().(*layers.IPv4)
	udp, isUDP := frame.TransportLayer().(*layers.UDP)
	if !isIP || !isUDP {
		totals.Other++
		return
	}
	prefix += fmt.Sprintf(" %v:%d > %v:%d", ip.SrcIP, udp.SrcPort, ip.DstIP, udp.DstPort)
	if tag, tagged := frame.Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q); tagged {
		prefix += fmt.Sprint(" vlan=", tag.VLANIdentifier)
	}
	datagram := gopacket.NewPacket(udp.Payload, LayerTypePaxos, gopacket.NoCopy)
	var messages []*Paxos
	for _, layer := range datagram.Layers() {
		if message, ok := layer.(*Paxos); ok {
			messages = append(messages, message)
		}
	}
	if len(messages) == 0 {
		totals.Other++
	}
	for i, message := range messages {
		note := ""
		if failure := datagram.ErrorLayer(); failure != nil && i == len(messages)-1 {
			note = fmt.Sprintf(" MALFORMED: %v", failure.Error())
			if errors.Is(failure.Error(), ErrNotPaxos) {
				note = fmt.Sprintf(" MALFORMED: %d stray bytes follow", len(message.LayerPayload()))
			}
			totals.Malformed++
		}
		totals.Messages++
		fmt.Fprintf(lines, "%s %v%s\n", prefix, message, note)
	}
}
