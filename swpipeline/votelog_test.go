package swpipeline

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// memoryJournal keeps Journal's contract. With compact it takes a snapshot at every commit.
type memoryJournal struct {
	groups          [][]byte
	failure         error
	compact, broken bool
}

func (j *memoryJournal) Replay(visit func([]byte) error) error {
	for _, group := range j.groups {
		if err := visit(group); err != nil {
			return err
		}
	}
	return nil
}

func (j *memoryJournal) Commit(group []byte, snapshot func(func([]byte) error) error) error {
	keep := func(group []byte) error {
		j.groups = append(j.groups, bytes.Clone(group))
		return nil
	}
	switch {
	case j.failure != nil:
		j.broken = true
		return j.failure
	case j.broken || j.compact:
		j.groups, j.broken = nil, false
		return snapshot(keep)
	}
	return keep(group)
}

// busyAcceptor leaves every kind of record in the journal.
func busyAcceptor(t testing.TB, journal Journal) fixture {
	f := admittedAcceptor(t, 0, journal)
	f.propose(0, 0, "trimmed")
	f.propose(2, 0, "round 0")
	f.promise(256)
	f.trimTo(0, 1)
	f.propose(testRing, 256, strings.Repeat("x", testMaxValue))
	f.promiseSlot(2, 257)
	f.promiseSlot(3, 258)
	return f
}

// state is all that an acceptor tells about its first log.
func (f fixture) state() []answer {
	answers := []answer{f.promise(0)}
	for i := range uint32(testRing) {
		answers = append(answers, f.promiseSlot(answers[0].Inst+i, 0))
	}
	return answers
}

func expectState(t *testing.T, got, want fixture) {
	t.Helper()
	if got, want := got.state(), want.state(); !slices.Equal(got, want) {
		t.Errorf("the acceptor holds\n%+v\nwant\n%+v", got, want)
	}
}

func TestRestartKeepsPromisesAndVotes(t *testing.T) {
	for _, compact := range []bool{false, true} {
		journal := &memoryJournal{compact: compact}
		before := busyAcceptor(t, journal)
		after := boot(t, "acceptor", journal)
		expectState(t, after, before)
		expect(t, "the vote in round 0", after.promiseSlot(2, 0).value, "round 0")
	}
}

func TestRestartKeepsEachAcceptorOfASwitch(t *testing.T) {
	journal := &memoryJournal{}
	serving(t, journal).submit(0)
	question := encode(wire.Header{Type: wire.PrepareSlot, Epoch: 1}, "")
	answers := boot(t, "all", journal).deliver(packet.Packet{Addr: replicaAddr, Data: question})
	expect(t, "answers", len(answers), 2)
	for _, a := range answers {
		expect(t, "value", a.value, "command")
	}
}

func TestRestartDoesNotReviveAnOldEpoch(t *testing.T) {
	journal := &memoryJournal{}
	busyAcceptor(t, journal).send(wire.Header{Type: wire.Admit, Epoch: 2, Nonce: testNonce}, "")
	vote := boot(t, "acceptor", journal).send(wire.Header{Type: wire.Accept, Epoch: 2, Inst: 2}, "new")
	expect(t, "vote", vote.value, "new")
}

func TestABurstIsOneGroupAndQuestionsAreNone(t *testing.T) {
	journal := &memoryJournal{}
	f, out := admittedAcceptor(t, 0, journal), &packet.Outbox{}
	for inst := range uint32(testRing) {
		f.Handle(packet.Packet{Addr: leaderAddr, Data: encode(wire.Header{Type: wire.Accept, Epoch: 1, Inst: inst}, "v")}, out)
	}
	expect(t, "error", f.Commit(out), nil)
	f.state()
	expect(t, "groups beside the admission's", len(journal.groups)-1, 1)
}

func TestNothingIsSaidUntilItIsDurable(t *testing.T) {
	journal, full := &memoryJournal{}, errors.New("disk full")
	f, out := admittedAcceptor(t, 0, journal), &packet.Outbox{}
	accept := packet.Packet{Addr: leaderAddr, Data: encode(wire.Header{Type: wire.Accept, Epoch: 1}, "v")}
	journal.failure = full
	// The second ACCEPT changes nothing, but its answer tells of the first.
	for range 2 {
		f.Handle(accept, out)
		expect(t, "error", f.Commit(out), full)
		expect(t, "packets to send", len(out.Packets), 0)
	}
	expect(t, "drops", f.Counters()["drop_unsynced"], 2)
	journal.failure = nil
	expect(t, "answers once the disk works", len(f.deliver(accept)), 1)
	expect(t, "vote after a restart", boot(t, "acceptor", journal).promiseSlot(0, 0).value, "v")
}

func TestVoteLogOfAnotherShapeIsRefused(t *testing.T) {
	journal := &memoryJournal{}
	busyAcceptor(t, journal)
	smallRing := testConfig()
	smallRing.RingSize = testRing / 2
	_, ringErr := New(smallRing, "acceptor", testNonce, journal)
	expect(t, "refused with a smaller ring", errors.Is(ringErr, errBadRecord), true)
}

// FuzzReplay checks that any group is refused, or gives an acceptor whose answers are well formed.
func FuzzReplay(f *testing.F) {
	journal := &memoryJournal{}
	busyAcceptor(f, journal)
	whole := slices.Concat(journal.groups...)
	f.Add(whole)
	f.Add(whole[:len(whole)/2])
	f.Fuzz(func(t *testing.T, group []byte) {
		s, err := New(testConfig(), "acceptor", testNonce, &memoryJournal{groups: [][]byte{group}})
		if err != nil {
			expect(t, "a bad record is named", errors.Is(err, errBadRecord), true)
			return
		}
		s.members.Limits.MaxValue = longestValue // A vote may date from a higher max_value.
		fixture{Switch: s, t: t}.state()
	})
}
