package swpipeline

import (
	"math"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func TestSecondAcceptInARoundGetsTheHeldValue(t *testing.T) {
	f, long := admittedAcceptor(t, 0, nil), strings.Repeat("x", testMaxValue)
	f.propose(3, 256, "first")
	expect(t, "same round", f.propose(3, 256, long).value, "first")
	expect(t, "higher round", f.propose(3, 257, long).value, long)
	expect(t, "same round again", f.propose(3, 257, "short").value, long)
	expect(t, "lower round", f.propose(3, 256, "first"), answer{})
}

func TestPrepareTellsWhetherItRaisedThePromise(t *testing.T) {
	f := admittedAcceptor(t, 0, nil)
	expect(t, "before the first", f.promise(512).Promise, 0)
	expect(t, "before its duplicate", f.promise(512).Promise, 512)
	f.promise(256)
	f.send(wire.Header{Type: wire.Prepare, Epoch: 2, Round: 1024}, "")
	expect(t, "after a lower round and another epoch", f.promise(0).Promise, 512)
	expect(t, "an accept below the promise", f.propose(0, 511, "v"), answer{})
	expect(t, "an accept at the promise", f.propose(0, 512, "v").Type, wire.Vote)
}

func TestAVoteInRoundZeroIsAVote(t *testing.T) {
	f := admittedAcceptor(t, 0, nil)
	expect(t, "flags of an empty slot", f.promiseSlot(0, 0).Flags, 0)
	f.propose(0, 0, "v")
	state := f.promiseSlot(0, 1)
	expect(t, "flags", state.Flags, wire.FlagVoted)
	expect(t, "value", state.value, "v")
}

func TestAcceptorVotesOnlyInItsWindow(t *testing.T) {
	for _, start := range []uint32{100, math.MaxUint32 - 2} {
		f := admittedAcceptor(t, start, nil)
		expect(t, "below", f.propose(start-1, 0, "v"), answer{})
		expect(t, "above", f.propose(start+testRing, 0, "v"), answer{})
		expect(t, "first", f.propose(start, 0, "v").Type, wire.Vote)
		expect(t, "last", f.propose(start+testRing-1, 0, "v").Type, wire.Vote)
		expect(t, "report below", f.promiseSlot(start-1, 1).Flags, wire.FlagTrimmed)
		expect(t, "report above", f.promiseSlot(start+testRing, 1).Flags, wire.FlagAhead)
		expect(t, "the vote that shares its slot", f.promiseSlot(start, 0).value, "v")
	}
}

func TestReusedSlotForgetsItsPromiseAndVote(t *testing.T) {
	f := admittedAcceptor(t, 0, nil)
	f.propose(0, 5, "old")
	f.trimTo(0, 1)
	state := f.promiseSlot(testRing, 0)
	expect(t, "flags", state.Flags, 0)
	expect(t, "promise", state.Promise, 0)
	expect(t, "vote", f.propose(testRing, 0, "new").value, "new")
}

func TestTrimOnlyRises(t *testing.T) {
	f := admittedAcceptor(t, 0, nil)
	position := func() uint64 { state := f.promise(0); return state.Position() }
	f.trimTo(0, 5)
	f.trimTo(0, 4)
	f.send(wire.Header{Type: wire.Trim, Epoch: 2, Inst: 6}, "")
	expect(t, "after a late TRIM and one of another epoch", position(), 5)
	f.trimTo(4, 2)
	f.trimTo(0, 7)
	expect(t, "after a TRIM from 2^32 instances ago", position(), 1<<32+2)
}

func TestTopStaysAboveEveryVote(t *testing.T) {
	f := admittedAcceptor(t, 100, nil)
	top := func() uint64 { state := f.promise(0); return state.Top(testRing) }
	expect(t, "without votes", top(), 100)
	f.propose(107, 0, "v")
	f.propose(100, 0, "v")
	expect(t, "after votes out of order", top(), 108)
	const far = 3 << 30
	f.trimTo(3, far)
	f.propose(far+1, 0, "v")
	expect(t, "after a jump of more than 2^31", top(), far+2)
}

func TestTopFromAnotherLapIsNotLoweredByALaterVote(t *testing.T) {
	f := admittedAcceptor(t, 100, nil)
	// Seen from the new trim point, the old top lies a ring and a half ahead.
	const trim = 100 - testRing*3/2
	f.trimTo(4, trim)
	f.propose(trim+testRing-1, 0, "v")
	f.propose(trim+1, 0, "v")
	state := f.promise(0)
	expect(t, "top", state.Top(testRing), 1<<32+trim+testRing)
}

func TestRepairDeposesNoLeader(t *testing.T) {
	f := admittedAcceptor(t, 0, nil)
	f.promise(256)
	expect(t, "promise before the repair", f.promiseSlot(2, 258).Promise, 256)
	expect(t, "promise before a lower repair", f.promiseSlot(2, 257).Promise, 258)
	expect(t, "the leader in that slot", f.propose(2, 256, "v"), answer{})
	expect(t, "the lower repair", f.propose(2, 257, "v"), answer{})
	expect(t, "the leader in the next slot", f.propose(3, 256, "v").Type, wire.Vote)
	expect(t, "the repair", f.propose(2, 258, "").VRound, 258)
}

func TestWipedAcceptorWaitsForAdmissionByItsNonce(t *testing.T) {
	f := boot(t, "acceptor", nil)
	f.send(wire.Header{Type: wire.Admit, Epoch: 1, Nonce: testNonce + 1}, "")
	for epoch := range uint32(2) {
		expect(t, "accept", f.send(wire.Header{Type: wire.Accept, Epoch: epoch}, "v"), answer{})
		expect(t, "slot promise", f.send(wire.Header{Type: wire.PrepareSlot, Epoch: epoch, Round: 1}, ""), answer{})
		f.send(wire.Header{Type: wire.Prepare, Epoch: epoch, Round: 256}, "")
	}
	expect(t, "state", f.promise(0).Header, wire.Header{Type: wire.LogState, Cluster: testCluster, Nonce: testNonce})

	admit := wire.Header{Type: wire.Admit, Epoch: 1, Nonce: testNonce, Round: 512, Inst: 40}
	f.send(admit, "")
	expect(t, "below the admitted promise", f.propose(40, 256, "v"), answer{})
	expect(t, "above it", f.propose(40, 768, "v").Type, wire.Vote)
	f.promise(1024)
	f.send(admit, "")
	expect(t, "promise after a duplicated ADMIT", f.promise(0).Promise, 1024)
}

func TestNewEpochVoidsTheOldOne(t *testing.T) {
	f := admittedAcceptor(t, 0, nil)
	f.propose(0, 512, "old")
	f.send(wire.Header{Type: wire.Admit, Epoch: 2, Nonce: testNonce}, "")
	expect(t, "the old epoch", f.propose(1, 512, "old"), answer{})
	expect(t, "the new epoch", f.send(wire.Header{Type: wire.Accept, Epoch: 2}, "new").value, "new")
}
