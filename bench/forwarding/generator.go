package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

const (
	patience = 30 * time.Second
	// window leaves room in the subject's transmit ring for its heartbeats, so that nothing is dropped.
	window = ringSlots - 128
	// batch is how many frames are sent or read between two updates of the rings' shared counters.
	batch     = 64
	trimEvery = 1024
	epoch     = 1

	headersSize = 14 + 20 + 8
	frameSize   = headersSize + wire.MinSize
)

var subjectMAC, generatorMAC = net.HardwareAddr{2, 0, 0, 0, 0, 1}, net.HardwareAddr{2, 0, 0, 0, 0, 2}

// generator sends numbered messages and checks that each is answered, in order.
type generator struct {
	link *link
	who  subject
	// template is a frame with a zeroed message.
	template                []byte
	sent, answered, trimmed uint32
}

// tally adds up stretches of load. For the time waited, the generator had nothing to do.
type tally struct {
	answered        int
	elapsed, waited time.Duration
}

// newGenerator connects to a subject and readies it for load. The caller closes the link.
func newGenerator(ctx context.Context, who subject, socket string) (*generator, error) {
	buffer := gopacket.NewSerializeBuffer()
	// The UDP checksum stays 0, as between nodes on memif.
	udp := make([]byte, 8+wire.MinSize)
	binary.BigEndian.PutUint16(udp, generatorAddress.Port())
	binary.BigEndian.PutUint16(udp[2:], subjectAddress.Port())
	binary.BigEndian.PutUint16(udp[4:], uint16(len(udp)))
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: generatorMAC, DstMAC: subjectMAC, EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{
			Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP,
			SrcIP: generatorAddress.Addr().AsSlice(), DstIP: subjectAddress.Addr().AsSlice(),
		}, gopacket.Payload(udp)); err != nil {
		return nil, err
	}
	connected, err := connect(ctx, socket)
	if err != nil {
		return nil, err
	}
	g := &generator{link: connected, who: who, template: buffer.Bytes()}
	if err := g.enlist(ctx); err != nil {
		connected.close()
		return nil, err
	}
	return g, nil
}

func (g *generator) queue(h wire.Header) {
	frame := g.link.queue(frameSize)
	copy(frame, g.template)
	h.Cluster, h.Epoch = clusterID, epoch
	h.Put(frame[headersSize:])
}

// enlist waits until the subject answers. It then arms a leader or admits an acceptor, as a
// coordinator would, with the boot nonce from that answer.
func (g *generator) enlist(ctx context.Context) error {
	question, answer, order := wire.ProbeLeader, wire.LeaderState, wire.Arm
	switch g.who {
	case testpmd:
		answer = question
	case acceptor:
		question, answer, order = wire.Prepare, wire.LogState, wire.Admit
	}
	for ctx.Err() == nil {
		if g.link.room() > window {
			g.queue(wire.Header{Type: question})
		}
		g.link.publish()
		time.Sleep(10 * time.Millisecond)
		for range g.link.waiting() {
			var h wire.Header
			if h.Get(g.link.receive()[headersSize:]); h.Type == answer {
				g.queue(wire.Header{Type: order, Flags: wire.FlagArmed, Nonce: h.Nonce})
				return nil
			}
		}
	}
	return errors.New("it does not answer")
}

func (g *generator) load(ctx context.Context, duration time.Duration, into *tally) error {
	start, answered := time.Now(), 0
	var elapsed, waited time.Duration
	for elapsed < duration || answered == 0 {
		if ctx.Err() != nil {
			return fmt.Errorf("no answer to message %d: %w", g.answered, ctx.Err())
		}
		received, err := g.receive()
		if err != nil {
			return err
		}
		answered += received
		busy := g.send() > 0 || received > 0
		now := time.Since(start)
		if busy {
			g.link.publish()
		} else {
			waited += now - elapsed
		}
		elapsed = now
	}
	*into = tally{into.answered + answered, into.elapsed + elapsed, into.waited + waited}
	return nil
}

func (g *generator) send() int {
	if g.link.room() <= batch || g.sent-g.answered+batch > window {
		return 0
	}
	h := wire.Header{Type: wire.Accept, Length: wire.SwitchValueSize}
	if g.who == leader {
		h.Type = wire.Request
	}
	for range batch {
		h.Inst, h.Token = g.sent, g.sent
		g.queue(h)
		g.sent++
	}
	if g.answered-g.trimmed >= trimEvery {
		g.trimmed = g.answered
		g.queue(wire.Header{Type: wire.Trim, Inst: g.trimmed, Lap: wire.Lap(uint64(g.trimmed))})
	}
	return batch
}

func (g *generator) receive() (answered int, err error) {
	want := wire.Accept
	if g.who == acceptor {
		want = wire.Vote
	}
	for range min(g.link.waiting(), batch) {
		message := g.link.receive()[headersSize:]
		// testpmd returns the trims, and a leader's coordinator probes its acceptor.
		if kind, _ := wire.Peek(message); kind != want && kind != wire.Refusal {
			continue
		}
		var h wire.Header
		if h.Get(message); h.Type != want || h.Inst != g.answered || h.Token != g.answered {
			return 0, fmt.Errorf("message %d was answered with %+v", g.answered, h)
		}
		g.answered++
		answered++
	}
	return answered, nil
}
