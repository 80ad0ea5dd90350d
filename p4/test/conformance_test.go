//go:build p4

package p4test

import (
	"bytes"
	"compress/gzip"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/p4config"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

var (
	record = flag.Bool("record", false, "write "+recordingFile+" if BMv2 and swpipeline agree")
	seed   = flag.Uint64("seed", 1, "the seed of the packets")
)

// subjectSwitch is BMv2 in a scenario's place.
type subjectSwitch struct {
	*bmv2
	ports   *harness
	barrier frame
	tables  []constantTable
}

func startSubject(t *testing.T, s scenario) *subjectSwitch {
	setup, err := p4config.New(s.config(t), subject)
	testbed.Must(t, err)
	program, tables := withCounters(t, programFile(t, s.partitions, s.ringBits))
	socket := filepath.Join(t.TempDir(), "ports")
	b := startBMv2(t, testbed.NewNetns(t), program, "--packet-in", "ipc://"+socket)
	b.cli(setup.BMv2(bootNonce))

	// A question that changes nothing, sent from the other pipe, so that it also follows whatever
	// is on its way round the recirculation port.
	var out packet.Outbox
	question, asker := wire.Header{Type: wire.ProbeLeader, Cluster: clusterID, Token: math.MaxUint32}, memberAddrs[2]
	if !s.leader {
		question.Type = wire.Prepare
	}
	barrier := frame{port: portOf(asker), data: udpFrame(t, asker, subjectAddr, 0, question.Build(&out))}
	return &subjectSwitch{bmv2: b, ports: dialHarness(t, socket), barrier: barrier, tables: tables}
}

func tokenOf(f frame) uint32 {
	var h wire.Header
	if len(f.data) >= payloadOffset+wire.HeaderSize {
		h.Get(f.data[payloadOffset:])
	}
	return h.Token
}

// drain returns all that the switch has sent since the last call.
func (s *subjectSwitch) drain() (frames []frame) {
	s.ports.send(s.barrier)
	for f := s.ports.receive(); tokenOf(f) != math.MaxUint32; f = s.ports.receive() {
		frames = append(frames, f)
	}
	return frames
}

// run has the switch answer each packet. Every answer carries its packet's index as the token.
func (s *subjectSwitch) run(t *testing.T, roles scenario, packets []packet.Packet) []exchange {
	const burst = 8 // The answers to these fit BMv2's queues.
	exchanges := make([]exchange, len(packets))
	for i, in := range packets {
		exchanges[i].in = in
		to, recirculations := subjectAddr, 0
		message, _ := wire.Peek(in.Data)
		if message == wire.Request && roles.router && i%2 == 0 {
			to = reservedAddr
		}
		if message == wire.Request && roles.leader && roles.acceptor {
			recirculations++
		}
		if portOf(in.Addr) >= 128 {
			recirculations++
		}
		s.ports.send(frame{port: portOf(in.Addr), data: udpFrame(t, in.Addr, to, uint16(i), in.Data)})
		if i%burst == 0 || i == len(packets)-1 {
			recirculations = max(recirculations, 1)
		}
		// The next packet must not overtake this one's later passes.
		for range recirculations {
			for _, f := range s.drain() {
				if int(tokenOf(f)) > i {
					t.Fatalf("port %d sent what answers no packet: %x", f.port, f.data)
				}
				e := &exchanges[tokenOf(f)]
				e.answers = append(e.answers, unwrap(t, f))
			}
		}
	}
	return exchanges
}

func TestConformance(t *testing.T) {
	version := strings.TrimSpace(testbed.MustExec(t, "simple_switch", "--version"))
	var recording bytes.Buffer
	fmt.Fprintf(&recording, "sources %s\nbmv2 %s\n", sourcesHash(t), version)
	seen, hits := outcomes{}, map[string]int{}
	for _, s := range scenarios {
		device := startSubject(t, s)
		exchanges := device.run(t, s, generate(t, s, *seed))
		seen.compare(t, s, exchanges)
		device.addHits(hits)
		device.Kill()

		answers := 0
		fmt.Fprintln(&recording, "scenario", s.name)
		for i, e := range exchanges {
			if answers += len(e.answers); i < recordedPackets {
				fmt.Fprintf(&recording, "from %s %x\n", e.in.Addr, e.in.Data)
				for _, answer := range sorted(e.answers) {
					fmt.Fprintf(&recording, "to %s %x\n", answer.Addr, answer.Data)
				}
			}
		}
		t.Logf("%s: BMv2 %s and swpipeline gave the same %d answers to %d packets", s.name, version, answers, len(exchanges))
	}
	seen.requireAll(t)
	for entry, count := range hits {
		if count == 0 {
			t.Errorf("no packet matched %s", entry)
		}
	}
	t.Logf("counted hits on %d constant table entries; outcomes: %v", len(hits), seen)
	if *record && !t.Failed() {
		writeRecording(t, recording.Bytes())
	}
}

func writeRecording(t *testing.T, text []byte) {
	var packed bytes.Buffer
	writer, err := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	testbed.Must(t, err)
	_, err = writer.Write(text)
	testbed.Must(t, err)
	testbed.Must(t, writer.Close())
	testbed.Must(t, os.WriteFile(recordingFile, packed.Bytes(), 0o644))
}
