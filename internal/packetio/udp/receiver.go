package udp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	receiveBatch = 64
	// slotSize holds any datagram. The odd cache lines keep the slots out of each other's cache sets.
	slotSize = 1<<16 + 3*64
)

// receiver reads a batch of datagrams at a time, and cuts those that GRO joined back into packets.
type receiver struct {
	bell      *poll.Bell
	sockets   []int
	maxPacket int
	events    counters.Set[event]

	headers   []mmsghdr
	envelopes []envelope
	// slots is mapped outside the Go heap, so only the pages that packets reach are ever resident.
	slots []byte
	// The batch has filled datagrams. The next packet starts at offset in datagram current.
	filled, current, offset int
	// turn is the socket to read first, so that a flood on one cannot starve another.
	turn int
}

func newReceiver(sockets []int, maxPacket int, events counters.Set[event]) (*receiver, error) {
	bell, err := poll.NewBell(sockets...)
	if err != nil {
		return nil, err
	}
	slots, err := unix.Mmap(-1, 0, receiveBatch*slotSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("map receive buffers: %w", err), bell.Close())
	}
	r := &receiver{bell: bell, sockets: sockets, maxPacket: maxPacket, events: events, slots: slots}
	r.headers, r.envelopes = newMessages(receiveBatch)
	for i := range r.envelopes {
		r.envelopes[i].payload.Base = &slots[i*slotSize]
		r.envelopes[i].payload.SetLen(slotSize)
	}
	return r, nil
}

func (r *receiver) Receive(burst []packet.Packet) int {
	if r.current == r.filled && !r.refill() {
		return 0
	}
	count := 0
	for count < len(burst) && r.current < r.filled {
		count += r.split(burst[count:])
	}
	r.events.Add(rxPackets, count)
	return count
}

func (r *receiver) refill() bool {
	for i := range r.filled {
		r.headers[i].SetControllen(controlSize)
	}
	r.filled, r.current = 0, 0
	for range r.sockets {
		if r.turn++; r.turn == len(r.sockets) {
			r.turn = 0
		}
		count, errno := transfer(unix.SYS_RECVMMSG, r.sockets[r.turn], r.headers)
		if count > 0 {
			r.filled = count
			r.events.Add(rxDatagrams, count)
			return true
		}
		// Reading an error clears it, so the next call receives again.
		if errno != unix.EAGAIN && errno != unix.EINTR {
			r.events.Inc(rxErrors)
		}
	}
	return false
}

// split moves packets from the current datagram to burst, which is not empty.
func (r *receiver) split(burst []packet.Packet) int {
	header, envelope := &r.headers[r.current], &r.envelopes[r.current]
	data, from := r.slots[r.current*slotSize:][:header.length], envelope.addr()
	segment := len(data)
	if header.Controllen > 0 && envelope.control.Level == unix.SOL_UDP && envelope.control.Type == unix.UDP_GRO {
		segment = max(int(binary.NativeEndian.Uint32(envelope.segment[:])), 1)
	}
	count := 0
	for count < len(burst) {
		end := min(r.offset+segment, len(data))
		if end-r.offset <= r.maxPacket {
			burst[count] = packet.Packet{Addr: from, Data: data[r.offset:end:end]}
			count++
		} else {
			r.events.Inc(dropRXOversized)
		}
		if r.offset = end; end == len(data) {
			r.current, r.offset = r.current+1, 0
			break
		}
	}
	return count
}

func (r *receiver) Wait(limit time.Duration) {
	if r.current == r.filled {
		r.bell.Wait(limit)
	}
}

func (r *receiver) Wake() { r.bell.Wake() }

// FDs returns the receiver's sockets, for a loop that sleeps on other sources too.
func (r *receiver) FDs() []int { return r.sockets }

func (r *receiver) close() error {
	if r.slots == nil {
		return nil
	}
	slots := r.slots
	r.slots = nil
	return errors.Join(r.bell.Close(), unix.Munmap(slots))
}
