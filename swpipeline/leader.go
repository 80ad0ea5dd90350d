package swpipeline

import "github.com/partitioned-paxos/ppaxos/internal/protocol/wire"

// leader stamps requests with instances. It keeps no values and has no timers: a coordinator runs
// Phase 1 and arms it.
type leader struct {
	id       uint8
	ringSize uint32
	logs     []leaderLog
}

type leaderLog struct {
	epoch      uint32
	round      wire.Round
	armed      bool
	next, trim uint32
}

// order turns a Request into an Accept, or else into a Refusal.
func (l *leader) order(h *wire.Header) event {
	log := &l.logs[h.Log]
	h.Type, h.Flags, h.Sender = wire.Refusal, 0, l.id
	if !log.armed {
		return refusedDisarmed
	}
	// The comparison is serial because repairs can carry the trim point past the counter.
	if !wire.After(log.trim+l.ringSize, log.next) {
		h.Flags = wire.FlagBusy
		return refusedBusy
	}
	h.Type, h.Epoch, h.Round, h.Inst = wire.Accept, log.epoch, log.round, log.next
	log.next++
	return ordered
}

// arm takes only a higher round meant for this boot. A late or duplicated Arm would otherwise
// rewind the counter and put a second value in one round and instance.
func (l *leader) arm(h *wire.Header, nonce uint32) event {
	log := &l.logs[h.Log]
	higher := h.Epoch > log.epoch || h.Epoch == log.epoch && h.Round > log.round
	if h.Nonce != nonce || !higher {
		return dropStaleArm
	}
	window := h.LeaderWindow()
	*log = leaderLog{
		epoch: h.Epoch, round: h.Round, armed: h.Flags&wire.FlagArmed != 0, next: window.Next, trim: window.Trim,
	}
	return armed
}

func (l *leader) trim(h *wire.Header) {
	log := &l.logs[h.Log]
	if h.Epoch == log.epoch && h.Round == log.round && wire.After(h.Inst, log.trim) {
		log.trim = h.Inst
	}
}

// describe turns a ProbeLeader into a LeaderState.
func (l *leader) describe(h *wire.Header, nonce uint32) {
	log := &l.logs[h.Log]
	h.Type, h.Flags, h.Sender, h.Nonce = wire.LeaderState, 0, l.id, nonce
	h.Epoch, h.Round = log.epoch, log.round
	h.SetLeaderWindow(wire.LeaderWindow{Next: log.next, Trim: log.trim})
	if log.armed {
		h.Flags = wire.FlagArmed
	}
}
