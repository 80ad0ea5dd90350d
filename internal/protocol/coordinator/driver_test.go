package coordinator

import (
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

type driverRig struct {
	*logDriver
	out packet.Outbox
}

// newDriverRig has a0 and a1 show leader round 4 in epoch 1, so that the driver is preparing round 5.
// Before that, a2 has shown boot 92 without a memory.
func newDriverRig(t *testing.T) *driverRig {
	e := testEnv(t, "l0")
	e.epoch = 1
	r := &driverRig{logDriver: newLogDriver(e, 0, 0, newReplicaTable(e), controller.New(3, e.patience))}
	r.probe(&r.out)
	r.answer(logState(2, 0, 92, 0, 0, 0))
	r.answer(logState(0, 1, 90, 4, 10, 17))
	r.answer(logState(1, 1, 91, 4, 10, 18))
	return r
}

// answer answers the latest question.
func (r *driverRig) answer(h *wire.Header) (outbid bool) { return r.onLogState(h, r.env.token, &r.out) }

func (r *driverRig) win() {
	r.answer(logState(0, 1, 90, 4, 10, 17))
	r.answer(logState(1, 1, 91, 4, 10, 18))
}

func (r *driverRig) fsynced(position uint64) {
	r.replicas.report(0, 1, 1, serving, position, position)
	r.replicas.report(1, 1, 1, serving, position, position)
}

func TestARoundIsOwnedOnlyByRaisingAMajoritysPromise(t *testing.T) {
	r := newDriverRig(t)
	r.answer(logState(0, 1, 90, 4, 10, 17))
	r.answer(logState(0, 1, 90, 4, 10, 17))
	r.answer(logState(1, 1, 91, 5, 10, 18))
	if r.term.phase != preparing {
		t.Fatal("a duplicate, or a promise that another packet raised, won the round")
	}
	if !r.answer(logState(1, 1, 91, 6, 10, 18)) {
		t.Fatal("a higher promise went unnoticed")
	}
}

func TestNoRoundIsUsedBeforeAMajorityHasPromisedTheOneBefore(t *testing.T) {
	r := newDriverRig(t)
	r.forget()
	r.out.Reset()
	r.answer(logState(0, 1, 90, 4, 10, 17))
	r.answer(logState(1, 1, 91, 7, 10, 17))
	r.drive(&r.out)
	if prepares := sent(&r.out, wire.Prepare); len(prepares) != 3 || prepares[0].Round.Leader() != 7 || r.term.phase != idle {
		t.Fatalf("want round 7 spread, got %+v", prepares)
	}
}

func TestARestartedLeaderGetsANewRound(t *testing.T) {
	r := newDriverRig(t)
	r.win()
	for _, nonce := range []uint32{70, 71} {
		r.onLeaderState(&wire.Header{Nonce: nonce}, r.env.token, &r.out)
		r.resend(&r.out)
	}
	for _, arm := range sent(&r.out, wire.Arm) {
		if arm.Nonce != 70 || arm.LeaderWindow().Next != 18 {
			t.Fatalf("round 5 was offered as %+v", arm)
		}
	}
	if why := r.needsNewRound(); why != "the leader restarted" {
		t.Fatalf("the reason for a new round is %q", why)
	}
}

func TestReadmissionWaitsForTheTrimAndNamesTheBootSeenBeforeTheRound(t *testing.T) {
	r := newDriverRig(t)
	r.win()
	admits := func() []wire.Header {
		r.resend(&r.out)
		return sent(&r.out, wire.Admit)
	}
	if r.fsynced(17); len(admits()) != 0 {
		t.Fatal("a2 was admitted while instance 17 may rest on its lost vote")
	}
	r.fsynced(18)
	if got := admits(); len(got) != 1 || got[0].Nonce != 92 || got[0].Round.Leader() != 5 || got[0].TrimPoint() != 18 {
		t.Fatalf("got %+v", got)
	}
	if r.answer(logState(2, 0, 93, 0, 0, 0)); len(admits()) != 0 || r.needsNewRound() == "" {
		t.Fatal("a boot from after the round must wait for the next")
	}
}

func TestTrimNeverFallsAndStopsAtTheRoundsSpan(t *testing.T) {
	r := newDriverRig(t)
	r.win()
	r.span = 20
	for _, step := range [][2]uint64{{15, 15}, {12, 15}, {50, 30}} {
		r.fsynced(step[0])
		if r.onApplied(step[0], &r.out); r.trim != step[1] {
			t.Fatalf("with %d fsynced the trim point is %d, want %d", step[0], r.trim, step[1])
		}
	}
}
