package p4test

import (
	"bufio"
	"compress/gzip"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// The recording is gzipped text: "sources HASH", "bmv2 VERSION", then for each "scenario NAME" its
// first packets as "from ADDRESS HEX", each followed by BMv2's answers as "to ADDRESS HEX".
const (
	recordingFile   = "testdata/bmv2.txt.gz"
	recordedPackets = 2000
)

// sourcesHash covers every P4 source, the Tofino's too: nothing else checks that it was compiled.
func sourcesHash(t *testing.T) string {
	files, err := filepath.Glob("../*/*.p4")
	testbed.Must(t, err)
	hash := sha256.New()
	for _, file := range files {
		text, err := os.ReadFile(file)
		testbed.Must(t, err)
		fmt.Fprintf(hash, "%s %d\n%s", file, len(text), text)
	}
	return hex.EncodeToString(hash.Sum(nil))
}

func readRecording(t *testing.T) (sources string, byScenario map[string][]exchange) {
	file, err := os.Open(recordingFile)
	testbed.Must(t, err)
	defer func() { testbed.Must(t, file.Close()) }()
	text, err := gzip.NewReader(file)
	testbed.Must(t, err)
	byScenario = map[string][]exchange{}
	name, lines := "", bufio.NewScanner(text)
	for lines.Scan() {
		switch keyword, rest, _ := strings.Cut(lines.Text(), " "); keyword {
		case "sources":
			sources = rest
		case "scenario":
			name = rest
		case "from":
			byScenario[name] = append(byScenario[name], exchange{in: parsePacket(t, rest)})
		case "to":
			last := &byScenario[name][len(byScenario[name])-1]
			last.answers = append(last.answers, parsePacket(t, rest))
		}
	}
	testbed.Must(t, lines.Err())
	return sources, byScenario
}

func parsePacket(t *testing.T, text string) packet.Packet {
	address, digits, _ := strings.Cut(text, " ")
	data, err := hex.DecodeString(digits)
	testbed.Must(t, err)
	return packet.Packet{Addr: addr(address), Data: data}
}

func TestSoftwareGivesTheRecordedAnswersOfBMv2(t *testing.T) {
	sources, byScenario := readRecording(t)
	if sources != sourcesHash(t) {
		t.Error("the P4 sources have changed since BMv2's answers were recorded: run make p4-record")
	}
	seen := outcomes{}
	for _, s := range scenarios {
		if count := len(byScenario[s.name]); count != recordedPackets {
			t.Fatalf("%s has %d recorded packets, not %d: run make p4-record", s.name, count, recordedPackets)
		}
		seen.compare(t, s, byScenario[s.name])
	}
	seen.requireAll(t)
}
