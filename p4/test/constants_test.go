package p4test

import (
	"encoding/binary"
	"maps"
	"os"
	"regexp"
	"strconv"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/p4config"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// find returns the groups of each match of pattern in a source file.
func find(t *testing.T, file, pattern string) [][]string {
	t.Helper()
	text, err := os.ReadFile("../common/" + file)
	testbed.Must(t, err)
	matches := regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1)
	if len(matches) == 0 {
		t.Fatalf("%s has nothing like %s", file, pattern)
	}
	return matches
}

func atoi(t *testing.T, text string) int {
	n, err := strconv.Atoi(text)
	testbed.Must(t, err)
	return n
}

func TestConstantsEqualGos(t *testing.T) {
	want := map[string]int{
		"HEADER_SIZE": wire.HeaderSize, "VALUE_SIZE": wire.SwitchValueSize, "NOTHING": 0,
		"FLAG_FORWARDED": int(wire.FlagForwarded), "FLAG_BUSY": int(wire.FlagBusy), "FLAG_VOTED": int(wire.FlagVoted),
		"FLAG_TRIMMED": int(wire.FlagTrimmed), "FLAG_AHEAD": int(wire.FlagAhead), "FLAG_ARMED": int(wire.FlagArmed),
		"GROUP_ACCEPTORS": p4config.GroupAcceptors, "GROUP_REPLICAS": p4config.GroupReplicas,
		"RECIRCULATION_PORT": p4config.RecirculationPort,
	}
	for message := wire.Request; message <= wire.RouteState; message++ {
		want[message.String()] = int(message)
	}
	got := map[string]int{}
	for _, match := range find(t, "constants.p4", `const bit<\d+> (\w+) = (\d+);`) {
		got[match[1]] = atoi(t, match[2])
	}
	if !maps.Equal(got, want) {
		t.Errorf("P4 has\n%v\nand Go has\n%v", got, want)
	}
	if most := atoi(t, find(t, "constants.p4", `PARTITIONS > (\d+)`)[0][1]); most != cluster.MaxPartitions {
		t.Errorf("P4 allows %d partitions and Go %d", most, cluster.MaxPartitions)
	}
	if words := len(find(t, "headers.p4", `DO\(\d+\)`)); 4*words != wire.SwitchValueSize {
		t.Errorf("P4 holds %d words of a value of %d bytes", words, wire.SwitchValueSize)
	}
}

func TestHeaderHasGosLayout(t *testing.T) {
	h := wire.Header{
		Type: 2, Flags: 3, Sender: 4, Cluster: 5, Epoch: 6, Log: 7, Length: 8, Inst: 9, Round: 10, VRound: 11, Lap: 12,
		Token: 13, Nonce: 14, Promise: 15,
	}
	want := map[string]uint64{
		"version": wire.Version, "message": 2, "flags": 3, "sender": 4, "cluster": 5, "epoch": 6, "log": 7, "length": 8,
		"inst": 9, "round": 10, "vround": 11, "lap": 12, "token": 13, "nonce": 14, "promise": 15,
	}
	rest := make([]byte, wire.HeaderSize)
	h.Put(rest)
	got := map[string]uint64{}
	fields := find(t, "headers.p4", `header paxos_h \{([^}]*)\}`)[0][1]
	for _, field := range regexp.MustCompile(`bit<(\d+)> (\w+);`).FindAllStringSubmatch(fields, -1) {
		var padded [8]byte
		rest = rest[copy(padded[8-atoi(t, field[1])/8:], rest):]
		got[field[2]] = binary.BigEndian.Uint64(padded[:])
	}
	if !maps.Equal(got, want) || len(rest) != 0 {
		t.Errorf("P4 reads %v and leaves %d bytes; want %v", got, len(rest), want)
	}
}
