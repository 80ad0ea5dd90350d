package sessions

import (
	"cmp"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Bounds on one log's partly received commands. They decide outcomes, so all replicas share them.
const (
	maxPartials     = 1024
	maxPartialBytes = 4 * wire.MaxCommand
	// At Level1, maxStrikes is how many new commands are refused for lack of room, while the idlest partial one
	// gets no fragment, before that one is dropped.
	maxStrikes = 4
	// A partial command is stored in pages of a fixed size, so that its records do not depend on how
	// a replica happened to batch.
	partialPage = 4 << 10
	// A partial command's record is its total, fragments, idle and used.
	partialHeadSize = 20
)

type partial struct {
	session uint64
	seq     uint32
	total   uint32
	data    []byte
	// fragments counts those taken, and used is the position of the latest.
	fragments uint32
	used      uint64
	// idle shows how long it has had none: at Level1 by its strikes, and then by the tick of the latest.
	idle uint32
	// stored is how many of the bytes the store has.
	stored int
	dirty  bool
}

// uploads holds the partly received commands, sorted by session and seq.
type uploads struct {
	writer *writer
	events counters.Set[event]
	sorted []*partial
	// bytes sums the totals, which are reserved from the first fragment on.
	bytes int
	// small counts the commands of at most wire.SmallUpload, and uploaders the sessions that have any.
	small, uploaders int
	dirty            bool
}

func (t *uploads) search(session uint64, seq uint32) (int, bool) {
	return slices.BinarySearchFunc(t.sorted, session, func(p *partial, session uint64) int {
		return cmp.Or(cmp.Compare(p.session, session), cmp.Compare(p.seq, seq))
	})
}

// anyOf reports whether a session has a partly received command.
func (t *uploads) anyOf(session uint64) bool {
	index, _ := t.search(session, 0)
	return index < len(t.sorted) && t.sorted[index].session == session
}

// begin reserves the room for a command, whose first fragment is taken next.
func (t *uploads) begin(session uint64, seq, total uint32) {
	t.insert(&partial{session: session, seq: seq, total: total, data: make([]byte, 0, total)})
	invariant.Check(len(t.sorted) <= maxPartials+maxSmallUploads && t.bytes <= maxPartialBytes+maxSmallUploads*wire.SmallUpload,
		"partly received commands stay within their room")
}

func (t *uploads) insert(p *partial) {
	t.count(p, +1)
	index, _ := t.search(p.session, p.seq)
	t.sorted = slices.Insert(t.sorted, index, p)
}

// count adds a command that is not in sorted to the sums, or takes it away.
func (t *uploads) count(p *partial, sign int) {
	t.bytes += sign * int(p.total)
	if p.total <= wire.SmallUpload {
		t.small += sign
	}
	if !t.anyOf(p.session) {
		t.uploaders += sign
	}
}

// take adds a fragment that was decided at position, in a tick of the line's clock. It returns the whole
// command when that was the last, and otherwise the answer, if one is due.
func (t *uploads) take(position uint64, tick uint32, owner *session, seq uint32, head wire.FragmentHead, part []byte) (command []byte, answer wire.ReplyHead) {
	index, found := t.search(owner.id, seq)
	answer = wire.ReplyHead{Status: wire.StatusResend, Session: owner.id, Total: head.Offset}
	if found {
		answer.Offset = uint32(len(t.sorted[index].data))
	}
	if !found || head.Offset != answer.Offset || head.Total != t.sorted[index].total {
		t.events.Inc(fragmentRefused)
		return nil, answer
	}
	p := t.sorted[index]
	p.data, p.fragments, p.idle, p.used = append(p.data, part...), p.fragments+1, tick, position
	p.dirty, t.dirty = true, true
	if len(p.data) == int(p.total) {
		t.drop(index)
		return p.data, wire.ReplyHead{}
	}
	// A first fragment of one byte only asks for room, and its sender waits to hear.
	if p.fragments%wire.FragmentsPerAck == 0 || len(p.data) == 1 {
		return nil, wire.ReplyHead{Status: wire.StatusHeld, Session: owner.id, Offset: uint32(len(p.data))}
	}
	return nil, wire.ReplyHead{}
}

// makeRoom reports whether a new command fits, by the rule of Level1. Under it many writers push each
// other out, but replicas of the first release follow it, and all must decide alike.
func (t *uploads) makeRoom(total int) bool {
	for len(t.sorted) >= maxPartials || t.bytes+total > maxPartialBytes {
		idlest := 0
		for i, p := range t.sorted {
			if p.used < t.sorted[idlest].used {
				idlest = i
			}
		}
		if p := t.sorted[idlest]; p.idle < maxStrikes {
			p.idle++
			p.dirty, t.dirty = true, true
			return false
		}
		t.events.Inc(partialEvicted)
		t.drop(idlest)
	}
	return true
}

func (t *uploads) evictIf(dead func(*partial) bool) {
	for index := len(t.sorted) - 1; index >= 0; index-- {
		if dead(t.sorted[index]) {
			t.events.Inc(partialEvicted)
			t.drop(index)
		}
	}
}

// dropUpTo drops a session's partial commands up to and including a seq.
func (t *uploads) dropUpTo(session uint64, last uint32) {
	if len(t.sorted) == 0 {
		return
	}
	index, _ := t.search(session, 0)
	for index < len(t.sorted) && t.sorted[index].session == session && t.sorted[index].seq <= last {
		t.drop(index)
	}
}

func (t *uploads) drop(index int) {
	p := t.sorted[index]
	t.sorted, t.dirty = slices.Delete(t.sorted, index, index+1), true
	t.count(p, -1)
	if p.stored == 0 {
		return
	}
	t.writer.delete(t.headKey(p))
	for page := 0; page*partialPage < p.stored; page++ {
		t.writer.delete(t.pageKey(p, page))
	}
}

func (t *uploads) headKey(p *partial) []byte {
	return t.writer.seqKey(stores.KeyPartial, p.session, p.seq)
}

func (t *uploads) pageKey(p *partial, page int) []byte {
	t.writer.key = be.AppendUint32(t.headKey(p), uint32(page))
	return t.writer.key
}

func (t *uploads) flush() {
	if !t.dirty {
		return
	}
	for _, p := range t.sorted {
		if !p.dirty {
			continue
		}
		t.writer.record = be.AppendUint64(be.AppendUint32(be.AppendUint32(be.AppendUint32(t.writer.record[:0], p.total), p.fragments), p.idle), p.used)
		t.writer.put(t.headKey(p), t.writer.record)
		for page := p.stored / partialPage; page*partialPage < len(p.data); page++ {
			t.writer.put(t.pageKey(p, page), p.data[page*partialPage:min(len(p.data), (page+1)*partialPage)])
		}
		p.stored, p.dirty = len(p.data), false
	}
	t.dirty = false
}

func (t *uploads) load(store state.Reader) error {
	*t = uploads{writer: t.writer, events: t.events}
	return stores.ScanKind(store, stores.KeyPartial, func(key, value []byte) bool {
		if len(key) == 12 && len(value) == partialHeadSize {
			p := &partial{
				session: be.Uint64(key), seq: be.Uint32(key[8:]),
				total: be.Uint32(value), fragments: be.Uint32(value[4:]), idle: be.Uint32(value[8:]), used: be.Uint64(value[12:]),
			}
			t.insert(p)
			return p.total <= wire.MaxCommand
		}
		if len(key) != 16 || len(t.sorted) == 0 {
			return false
		}
		p := t.sorted[len(t.sorted)-1]
		follows := p.session == be.Uint64(key) && p.seq == be.Uint32(key[8:]) && int(be.Uint32(key[12:]))*partialPage == len(p.data)
		p.data = append(p.data, value...)
		p.stored = len(p.data)
		return follows && len(p.data) < int(p.total)
	})
}
