package udp

import (
	"encoding/binary"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	sendBatch   = 64
	stagingSize = 256 << 10
	// maxSegments is the longest run that every kernel with GSO takes.
	maxSegments = 64
)

// run is one datagram: packets for one destination that lie together in the staging buffer. GSO
// wants them all of the size segment, except that the last may be shorter.
type run struct {
	to                      packet.Addr
	start, length           int
	segment, packets, limit int
}

func (r *run) takes(to packet.Addr, length int) bool {
	return r.to == to && r.packets < r.limit && length > 0 && length <= r.segment &&
		r.length == r.packets*r.segment && r.length+length <= maxDatagram
}

type sender struct {
	outlet
	gso    bool
	events counters.Set[event]

	grouping grouping
	staging  []byte
	runs     []run
	// The messages have one entry more than a batch, for sendApart.
	headers   []mmsghdr
	envelopes []envelope
}

func newSender(outlet outlet, gso bool, events counters.Set[event]) *sender {
	s := &sender{
		outlet: outlet, gso: gso, events: events,
		staging: make([]byte, 0, stagingSize), runs: make([]run, 0, sendBatch),
	}
	s.headers, s.envelopes = newMessages(sendBatch + 1)
	for i := range s.envelopes {
		control := &s.envelopes[i].control
		control.Level, control.Type = unix.SOL_UDP, unix.UDP_SEGMENT
		control.SetLen(unix.CmsgLen(2))
	}
	return s
}

func (s *sender) Send(burst []packet.Packet) {
	for len(burst) > 0 {
		part := burst[:min(len(burst), groupLimit)]
		for _, chain := range s.grouping.group(part) {
			for i := chain.first; i != endOfChain; i = s.grouping.next[i] {
				s.stage(chain.to, part[i].Data)
			}
		}
		burst = burst[len(part):]
	}
	s.flush()
}

func (s *sender) stage(to packet.Addr, data []byte) {
	if len(data) > maxDatagram {
		s.events.Inc(dropTXOversized)
		return
	}
	if len(s.staging)+len(data) > cap(s.staging) {
		s.flush()
	}
	if len(s.runs) == 0 || !s.runs[len(s.runs)-1].takes(to, len(data)) {
		s.startRun(to, len(data))
	}
	last := &s.runs[len(s.runs)-1]
	last.length += len(data)
	last.packets++
	s.staging = append(s.staging, data...)
}

func (s *sender) startRun(to packet.Addr, segment int) {
	if len(s.runs) == cap(s.runs) {
		s.flush()
	}
	limit := 1
	if s.gso {
		limit = maxSegments
	}
	s.runs = append(s.runs, run{to: to, start: len(s.staging), segment: segment, limit: limit})
}

func (s *sender) flush() {
	for i := range s.runs {
		s.describe(i, &s.runs[i])
	}
	for next := 0; next < len(s.runs); {
		sent, errno := s.transmit(s.headers[next:len(s.runs)])
		if sent == 0 {
			// Only this run failed. Those after it may go to destinations that are reachable.
			s.failed(&s.runs[next], errno)
			next++
			continue
		}
		packets := 0
		for i := range sent {
			packets += s.runs[next+i].packets
		}
		s.events.Add(txDatagrams, sent)
		s.events.Add(txPackets, packets)
		next += sent
	}
	s.runs, s.staging = s.runs[:0], s.staging[:0]
}

// transmit sends messages from the first on, and returns their number or why the first failed.
func (s *sender) transmit(messages []mmsghdr) (int, unix.Errno) {
	sent, errno := transfer(unix.SYS_SENDMMSG, s.socket, messages)
	if errno != unix.EAGAIN || s.renew() != nil {
		return sent, errno
	}
	s.events.Inc(txRenewals)
	return transfer(unix.SYS_SENDMMSG, s.socket, messages)
}

// describe fills message index from a run.
func (s *sender) describe(index int, r *run) {
	header, envelope := &s.headers[index], &s.envelopes[index]
	envelope.setAddr(r.to)
	envelope.payload.Base = unsafe.SliceData(s.staging[r.start:])
	envelope.payload.SetLen(r.length)
	header.SetControllen(0)
	if r.packets > 1 {
		header.SetControllen(controlSize)
		binary.NativeEndian.PutUint16(envelope.segment[:], uint16(r.segment))
	}
}

func (s *sender) failed(r *run, errno unix.Errno) {
	switch {
	case errno == unix.EAGAIN || errno == unix.ENOBUFS:
		s.events.Add(dropTXFull, r.packets)
	case r.packets > 1 && errno == unix.EIO:
		// The device cannot segment, and will refuse the next run too.
		s.gso = false
		s.sendApart(r)
	case r.packets > 1 && (errno == unix.EINVAL || errno == unix.EMSGSIZE):
		// The segments exceed this route's MTU. Alone, each can be fragmented.
		s.sendApart(r)
	default:
		s.events.Add(dropTXError, r.packets)
	}
}

// sendApart sends a run that the kernel would not segment, a packet at a time.
func (s *sender) sendApart(r *run) {
	for offset := 0; offset < r.length; offset += r.segment {
		single := run{to: r.to, start: r.start + offset, length: min(r.segment, r.length-offset), packets: 1}
		s.describe(sendBatch, &single)
		if sent, errno := s.transmit(s.headers[sendBatch:]); sent == 0 {
			s.failed(&single, errno)
		} else {
			s.events.Inc(txDatagrams)
			s.events.Inc(txPackets)
		}
	}
}
