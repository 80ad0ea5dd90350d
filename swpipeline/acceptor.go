package swpipeline

import (
	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/base/prefetch"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// acceptor keeps one window of slots for each log. All its memory is reserved at boot.
type acceptor struct {
	id       uint8
	ringSize uint32
	maxValue int
	logs     []acceptorLog
	votes    *voteLog
}

type acceptorLog struct {
	registers
	// suspended is set between Suspend and Resume.
	suspended bool
	slots     []slot
	// Short values are kept apart from long ones so that they share cache lines and pages.
	short, long []byte
	longVotes   longVotes
}

// registers are an acceptor's state for a whole log.
type registers struct {
	// epoch is 0 until the acceptor is admitted.
	epoch   uint32
	promise wire.Round
	// lap and trim are the window's start; top, in the window or at its end, is above every vote there.
	lap, trim, top uint32
}

type slot struct {
	inst    uint32
	promise wire.Round
	vround  wire.Round
	length  uint16
	voted   bool
}

func newAcceptor(id uint8, config *cluster.Config, votes *voteLog) acceptor {
	a := acceptor{id: id, ringSize: uint32(config.RingSize), maxValue: config.MaxValue, votes: votes}
	a.logs = make([]acceptorLog, config.Partitions+1)
	for i := range a.logs {
		log := &a.logs[i]
		log.slots = make([]slot, config.RingSize)
		log.short = make([]byte, config.RingSize*wire.SwitchValueSize)
		if config.MaxValue > wire.SwitchValueSize {
			log.long = make([]byte, config.RingSize*config.MaxValue)
		}
	}
	return a
}

func (r *registers) votesIn(epoch uint32) bool { return r.epoch != 0 && r.epoch == epoch }

// claim returns the slot of an instance in the window, cleared if it held another instance.
func (a *acceptor) claim(log *acceptorLog, inst uint32) *slot {
	s := &log.slots[inst&(a.ringSize-1)]
	if s.inst != inst {
		*s = slot{inst: inst}
	}
	return s
}

// area returns the memory of a slot's value and its padding.
func (a *acceptor) area(log *acceptorLog, s *slot) []byte {
	if int(s.length) > a.maxValue {
		return a.longArea(log, s)
	}
	ring, start, _ := a.place(log, s)
	return ring[start:][:max(s.length, wire.SwitchValueSize)]
}

// place returns the ring that holds a slot's value, where it starts, and how far on the next one does.
func (a *acceptor) place(log *acceptorLog, s *slot) (ring []byte, start, stride int) {
	ring, stride = log.short, wire.SwitchValueSize
	if s.length > wire.SwitchValueSize {
		ring, stride = log.long, a.maxValue
	}
	return ring, int(s.inst&(a.ringSize-1)) * stride, stride
}

// raiseTop notes a vote. The serial comparison holds because top never leaves the window.
func (r *registers) raiseTop(inst uint32) {
	if !wire.After(r.top, inst) {
		r.top = inst + 1
	}
}

// accept votes for an Accept, and returns the value area and length that the acceptor then holds.
// That is area itself if the acceptor took it.
func (a *acceptor) accept(h *wire.Header, area []byte) (held []byte, length uint16, outcome event) {
	log := &a.logs[h.Log]
	switch {
	case !log.votesIn(h.Epoch):
		return nil, 0, dropOtherEpoch
	case log.suspended:
		return nil, 0, dropSuspended
	case h.Inst-log.trim >= a.ringSize:
		return nil, 0, dropOutsideWindow
	case h.Round < log.promise:
		return nil, 0, dropLowRound
	}
	s := a.claim(log, h.Inst)
	if h.Round < s.promise {
		return nil, 0, dropLowRound
	}
	log.raiseTop(h.Inst)
	if !s.voted || h.Round > s.vround {
		s.promise, s.vround, s.length, s.voted = h.Round, h.Round, h.Length, true
		ring, start, stride := a.place(log, s)
		copy(ring[start:], area)
		prefetch.Ahead(ring, start+stride, len(area))
		a.votes.noteSlot(a, h.Log, s)
		return area, h.Length, voted
	}
	// A second Accept in one round is answered with the value already held.
	return a.area(log, s), s.length, voted
}

// prepare answers with the promise from before, so the host sees whether its own packet raised it.
func (a *acceptor) prepare(h *wire.Header, nonce uint32) wire.Header {
	log := &a.logs[h.Log]
	invariant.Check(log.top-log.trim <= a.ringSize, "top is in the window or at its end")
	answer := *h
	answer.Type, answer.Flags, answer.Sender, answer.Nonce = wire.LogState, 0, a.id, nonce
	answer.Epoch, answer.Promise = log.epoch, log.promise
	answer.SetAcceptorWindow(wire.AcceptorWindow{Lap: log.lap, Trim: log.trim, Top: log.top})
	if log.votesIn(h.Epoch) && h.Round > log.promise {
		log.promise = h.Round
		a.votes.noteRegisters(a, h.Log)
	}
	return answer
}

// prepareSlot turns a PrepareSlot into a SlotState and returns its value area, or nil for no answer.
func (a *acceptor) prepareSlot(h *wire.Header, area []byte) []byte {
	log := &a.logs[h.Log]
	if !log.votesIn(h.Epoch) {
		return nil
	}
	h.Type, h.Flags, h.Sender, h.Lap, h.Promise, h.VRound = wire.SlotState, 0, a.id, log.lap, log.promise, 0
	if offset := h.Inst - log.trim; offset >= a.ringSize {
		h.Flags = wire.FlagAhead
		if int32(offset) < 0 {
			h.Flags = wire.FlagTrimmed
		}
		return area
	}
	s := a.claim(log, h.Inst)
	h.Promise = max(log.promise, s.promise)
	if h.Round > s.promise {
		s.promise = h.Round
		a.votes.noteSlot(a, h.Log, s)
	}
	if !s.voted {
		return area
	}
	a.noteAsked(log, s)
	invariant.Check(s.vround <= s.promise, "a vote is also a promise")
	h.Flags, h.VRound, h.Length = wire.FlagVoted, s.vround, s.length
	return a.area(log, s)
}

func (a *acceptor) trim(h *wire.Header) {
	log := &a.logs[h.Log]
	rises := h.Lap > log.lap || h.Lap == log.lap && wire.After(h.Inst, log.trim)
	if log.votesIn(h.Epoch) && rises {
		log.lap, log.trim = h.Lap, h.Inst
		if log.top-log.trim > a.ringSize {
			log.top = log.trim
		}
		a.votes.noteRegisters(a, h.Log)
	}
}

func (a *acceptor) admit(h *wire.Header, nonce uint32) event {
	log := &a.logs[h.Log]
	if h.Nonce != nonce || h.Epoch <= log.epoch {
		return dropStaleAdmit
	}
	log.load(registers{epoch: h.Epoch, promise: h.Round, lap: h.Lap, trim: h.Inst, top: h.Inst})
	a.votes.noteRegisters(a, h.Log)
	return admitted
}

// load sets the registers. The slots of an earlier epoch are void.
func (l *acceptorLog) load(r registers) {
	if r.epoch != l.epoch {
		clear(l.slots)
	}
	l.registers = r
}
