package swpipeline

import (
	"encoding/binary"
	"errors"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Journal keeps an acceptor's records through a power loss.
type Journal interface {
	// Replay visits the committed groups in order.
	Replay(visit func(group []byte) error) error
	// Commit makes a group durable. It may instead replace its whole content with the groups that
	// snapshot emits, and must do so after an error, since the failed group is not offered again.
	Commit(group []byte, snapshot func(emit func(group []byte) error) error) error
}

// A record is its kind, the acceptor's index in the switch and the log, then the kind's fields.
const (
	recordRegisters = 1 // epoch, promise, lap, trim, top
	recordPromise   = 2 // inst, promise
	recordVote      = 3 // inst, promise, vround, length, value area

	recordHeadSize    = 4
	snapshotGroupSize = 256 << 10
)

var errBadRecord = errors.New("a record does not fit this cluster's acceptors, logs or value size")

// voteLog gathers the changes of one burst. Without a journal it does nothing.
type voteLog struct {
	journal   Journal
	acceptors []acceptor
	group     []byte
	failed    bool
	snapshot  func(emit func([]byte) error) error
}

func (v *voteLog) open(journal Journal, acceptors []acceptor) error {
	v.acceptors, v.snapshot = acceptors, v.emitAll
	if err := journal.Replay(v.replay); err != nil {
		return err
	}
	v.journal = journal
	return nil
}

func (v *voteLog) noteRegisters(a *acceptor, log uint16) {
	if v.journal != nil {
		v.group = v.appendRegisters(v.group, a, log)
	}
}

func (v *voteLog) noteSlot(a *acceptor, log uint16, s *slot) {
	if v.journal != nil {
		invariant.Check(s.inst-a.logs[log].trim < a.ringSize, "only slots in the window are stored")
		v.group = v.appendSlot(v.group, a, log, s)
	}
}

func (v *voteLog) commit() error {
	if len(v.group) == 0 && !v.failed {
		return nil
	}
	err := v.journal.Commit(v.group, v.snapshot)
	v.group, v.failed = v.group[:0], err != nil
	return err
}

func (v *voteLog) appendRecord(b []byte, kind byte, a *acceptor, log uint16, words ...uint32) []byte {
	b = binary.BigEndian.AppendUint16(append(b, kind, a.id-v.acceptors[0].id), log)
	for _, word := range words {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

func (v *voteLog) appendRegisters(b []byte, a *acceptor, log uint16) []byte {
	r := &a.logs[log].registers
	return v.appendRecord(b, recordRegisters, a, log, r.epoch, uint32(r.promise), r.lap, r.trim, r.top)
}

func (v *voteLog) appendSlot(b []byte, a *acceptor, log uint16, s *slot) []byte {
	if !s.voted {
		return v.appendRecord(b, recordPromise, a, log, s.inst, uint32(s.promise))
	}
	b = v.appendRecord(b, recordVote, a, log, s.inst, uint32(s.promise), uint32(s.vround), uint32(s.length))
	return append(b, a.area(&a.logs[log], s)...)
}

// emitAll writes the registers and the slots in each window.
func (v *voteLog) emitAll(emit func([]byte) error) error {
	var group []byte
	for i := range v.acceptors {
		a := &v.acceptors[i]
		for index := range a.logs {
			log := &a.logs[index]
			group = v.appendRegisters(group, a, uint16(index))
			for k := range log.slots {
				if s := &log.slots[k]; s.inst-log.trim < a.ringSize && (s.voted || s.promise > 0) {
					group = v.appendSlot(group, a, uint16(index), s)
				}
				if len(group) >= snapshotGroupSize {
					if err := emit(group); err != nil {
						return err
					}
					group = group[:0]
				}
			}
		}
	}
	return emit(group)
}

func (v *voteLog) replay(group []byte) (err error) {
	for len(group) > 0 && err == nil {
		group, err = v.replayRecord(group)
	}
	return err
}

func (v *voteLog) replayRecord(b []byte) (rest []byte, err error) {
	wordCounts := [...]int{recordRegisters: 5, recordPromise: 2, recordVote: 4}
	if len(b) < recordHeadSize || b[0] < recordRegisters || b[0] > recordVote || int(b[1]) >= len(v.acceptors) {
		return nil, errBadRecord
	}
	kind, a, index := b[0], &v.acceptors[b[1]], int(binary.BigEndian.Uint16(b[2:]))
	size := recordHeadSize + 4*wordCounts[kind]
	if index >= len(a.logs) || len(b) < size {
		return nil, errBadRecord
	}
	log, rest := &a.logs[index], b[size:]
	word := func(i int) uint32 { return binary.BigEndian.Uint32(b[recordHeadSize+4*i:]) }
	if kind == recordRegisters {
		log.load(registers{epoch: word(0), promise: wire.Round(word(1)), lap: word(2), trim: word(3), top: word(4)})
		if log.top-log.trim > a.ringSize {
			return nil, errBadRecord // The ring was larger when this was written.
		}
		return rest, nil
	}
	if word(0)-log.trim >= a.ringSize {
		return nil, errBadRecord // The ring was larger when this was written.
	}
	s := a.claim(log, word(0))
	s.promise = wire.Round(word(1))
	if kind == recordPromise {
		return rest, nil
	}
	if length := int(word(3)); length > longestValue || len(rest) < max(length, wire.SwitchValueSize) {
		return nil, errBadRecord
	}
	s.vround, s.length, s.voted = wire.Round(word(2)), uint16(word(3)), true
	if s.vround > s.promise {
		return nil, errBadRecord
	}
	log.raiseTop(s.inst)
	return rest[copy(a.area(log, s), rest):], nil
}
