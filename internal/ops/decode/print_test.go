package decode

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// frames returns IP packets after a link header: a message, other traffic, a run, and two bad messages.
func frames(t testing.TB, linkHeader string) (all [][]byte) {
	trim := func(inst uint32) []byte {
		return (&wire.Header{Type: wire.Trim, Cluster: 7, Inst: inst}).Build(new(packet.Outbox))
	}
	for _, payload := range [][]byte{trim(1), []byte("hello"), slices.Concat(trim(2), trim(3)), trim(4)[:100], append(trim(5), 0, 0)} {
		buffer := gopacket.NewSerializeBuffer()
		must(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true},
			&layers.IPv4{Version: 4, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}},
			&layers.UDP{SrcPort: 53, DstPort: 7400}, gopacket.Payload(payload)))
		all = append(all, append([]byte(linkHeader), buffer.Bytes()...))
	}
	return all
}

const (
	ethernet = "\x02\x00\x00\x00\x00\x02\x02\x00\x00\x00\x00\x01\x08\x00"
	listing  = `1 00:00:01.500000 192.0.2.1:53 > 192.0.2.2:7400 TRIM cluster=7 epoch=0 log=0 sender=0 inst=1
3 00:00:01.500000 192.0.2.1:53 > 192.0.2.2:7400 TRIM cluster=7 epoch=0 log=0 sender=0 inst=2
3 00:00:01.500000 192.0.2.1:53 > 192.0.2.2:7400 TRIM cluster=7 epoch=0 log=0 sender=0 inst=3
4 00:00:01.500000 192.0.2.1:53 > 192.0.2.2:7400 TRIM cluster=7 epoch=0 log=0 sender=0 inst=4 MALFORMED: truncated to 100 of 140 bytes
5 00:00:01.500000 192.0.2.1:53 > 192.0.2.2:7400 TRIM cluster=7 epoch=0 log=0 sender=0 inst=5 MALFORMED: 2 stray bytes follow
`
)

func info(frame []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: time.UnixMilli(1500), CaptureLength: len(frame), Length: len(frame)}
}

func pcap(t testing.TB, link uint32, frames [][]byte) []byte {
	var file bytes.Buffer
	writer := pcapgo.NewWriter(&file)
	must(t, writer.WriteFileHeader(65536, 0))
	binary.LittleEndian.PutUint32(file.Bytes()[20:], link)
	for _, frame := range frames {
		must(t, writer.WritePacket(info(frame), frame))
	}
	return file.Bytes()
}

func pcapng(t testing.TB, frames [][]byte) []byte {
	var file bytes.Buffer
	writer, err := pcapgo.NewNgWriter(&file, layers.LinkTypeEthernet)
	must(t, err)
	for _, frame := range frames {
		must(t, writer.WritePacket(info(frame), frame))
	}
	must(t, writer.Flush())
	return file.Bytes()
}

func TestEveryFormatGivesTheSameListing(t *testing.T) {
	for name, file := range map[string][]byte{
		"pcap":      pcap(t, 1, frames(t, ethernet)),
		"pcapng":    pcapng(t, frames(t, ethernet)),
		"raw IP":    pcap(t, 101, frames(t, "")),
		"cooked":    pcap(t, 113, frames(t, "\x00\x00\x00\x01\x00\x06\x02\x00\x00\x00\x00\x01\x00\x00\x08\x00")),
		"cooked v2": pcap(t, 276, frames(t, "\x08\x00"+strings.Repeat("\x00", 18))),
	} {
		var out strings.Builder
		totals, err := Print(t.Context(), &out, bytes.NewReader(file))
		if err != nil || out.String() != listing || totals != (Totals{Frames: 5, Messages: 5, Malformed: 2, Other: 1}) {
			t.Errorf("%s: %+v, %v:\n%s", name, totals, err, &out)
		}
	}
}

func TestAFileCutInARecordSaysSoAfterItsWholeFrames(t *testing.T) {
	all := frames(t, ethernet)
	for _, files := range [][2][]byte{{pcap(t, 1, all[:4]), pcap(t, 1, all)}, {pcapng(t, all[:4]), pcapng(t, all)}} {
		for size := len(files[0]) + 1; size < len(files[1]); size++ {
			var out strings.Builder
			totals, err := Print(t.Context(), &out, bytes.NewReader(files[1][:size]))
			if !errors.Is(err, errCutShort) || totals.Frames != 4 || strings.Count(out.String(), "\n") != 4 {
				t.Fatalf("cut at %d: %+v, %v:\n%s", size, totals, err, &out)
			}
		}
	}
}

func TestOtherFilesAreRefusedByName(t *testing.T) {
	for file, want := range map[string]string{
		"":                                  "cannot read it as pcap or pcapng",
		strings.Repeat("some text\n", 9):    "cannot read it as pcap or pcapng",
		string(pcap(t, 105, frames(t, ""))): "link type 105",
		"\n\r\r\n\xff\xff\xff\xff\x4d\x3c\x2b\x1a": "a block claims",
	} {
		if _, err := Print(t.Context(), io.Discard, strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", file, err, want)
		}
	}
}

func FuzzDamagedFilesPrintOnlyText(f *testing.F) {
	for _, file := range [][]byte{pcap(f, 1, frames(f, ethernet)[:1]), pcapng(f, frames(f, ethernet)[:1])} {
		for offset := range file {
			damaged := bytes.Clone(file)
			damaged[offset] ^= 0xc7
			f.Add(damaged)
		}
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		var out strings.Builder
		totals, _ := Print(t.Context(), &out, bytes.NewReader(file))
		text := out.String()
		if strings.Count(text, "\n") != totals.Messages || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && r < ' ' || r > '~' }) {
			t.Fatalf("%+v: %q", totals, text)
		}
	})
}
