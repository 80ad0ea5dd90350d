package coordinator

import (
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

type reformRig struct {
	*reformer
	out packet.Outbox
}

// newReformRig has three replicas that serve in epoch 1, and have applied 10, 20 and 30.
func newReformRig(t *testing.T) *reformRig {
	c, err := New(Config{Cluster: testConfig(), Name: "l0", Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	c.raiseEpoch(1)
	r := &reformRig{reformer: c.reform}
	r.replicasSay(1, serving, 10, 20, 30)
	return r
}

func (r *reformRig) replicasSay(epoch uint32, body wire.ReportBody, fsynced ...uint64) {
	for id, position := range fsynced {
		r.replicas.report(id, epoch, 1, body, position, position)
	}
	r.env.epoch = epoch
}

// beat has some acceptors say that they have no memory, and returns the messages of a type that follow.
func (r *reformRig) beat(kind wire.Type, blank ...int) []wire.Header {
	for _, log := range r.logs {
		for _, id := range blank {
			log.acceptors.take(logState(id, 0, 90, 0, 0, 0), r.env.newToken())
		}
	}
	r.drive(&r.out)
	return sent(&r.out, kind)
}

func TestOnlyAMajorityThatSaysTwiceThatItForgotEndsAnEpoch(t *testing.T) {
	r := newReformRig(t)
	for _, blank := range [][]int{{0}, {0}, {0}, {1, 2}, {0}} {
		if len(r.beat(wire.Seal, blank...)) != 0 {
			t.Fatalf("sealed after hearing %v", blank)
		}
	}
	if seals := r.beat(wire.Seal, 1); len(seals) != 3 || seals[0].Epoch != 2 {
		t.Fatalf("got %+v", seals)
	}
}

func TestANewEpochStartsAtTheLongestPrefixOnceAMajorityHasIt(t *testing.T) {
	r := newReformRig(t)
	r.beat(wire.Seal, 0, 1, 2)
	sealed := wire.ReportBody{Formed: true, SealToken: r.beat(wire.Seal, 0, 1, 2)[0].Token}
	r.replicasSay(2, sealed, 10, 20, 30)
	if seals := r.beat(wire.Seal, 0, 1, 2); len(seals) != 3 || seals[0].Flags&wire.FlagConfirm == 0 {
		t.Fatalf("want a request to confirm, got %+v", seals)
	}
	sealed.Confirmed = true
	r.replicasSay(2, sealed, 10, 20, 30)
	if len(r.beat(wire.Admit, 0, 1, 2)) != 0 {
		t.Fatal("the epoch started while one replica alone had its end")
	}
	r.replicasSay(2, sealed, 10, 30, 30)
	r.beat(wire.Admit, 0, 1, 2) // They are asked once more for surviving votes.
	if admits := r.beat(wire.Admit, 0, 1, 2); len(admits) != 6 || admits[0].TrimPoint() != 30 || admits[0].Round != 0 {
		t.Fatalf("got %+v", admits)
	}
}

func TestARivalsSealSpoilsAnAttempt(t *testing.T) {
	r := newReformRig(t)
	r.beat(wire.Seal, 0, 1, 2)
	token := r.beat(wire.Seal, 0, 1, 2)[0].Token
	r.replicasSay(2, wire.ReportBody{Formed: true, SealToken: token + 1}, 10)
	if seals := r.beat(wire.Seal, 0, 1, 2); len(seals) != 3 || seals[0].Epoch != 3 {
		t.Fatalf("got %+v", seals)
	}
}

func TestAnAttemptThatAllHaveSealedForOutlastsAStandDown(t *testing.T) {
	r := newReformRig(t)
	r.beat(wire.Seal, 0, 1, 2)
	sealed := wire.ReportBody{Formed: true, SealToken: r.beat(wire.Seal, 0, 1, 2)[0].Token}
	r.replicasSay(2, sealed, 10, 20, 30)
	r.beat(wire.Seal, 0, 1, 2)
	r.standBy()
	if seals := r.beat(wire.Seal, 0, 1, 2); len(seals) != 3 || seals[0].Epoch != 2 || seals[0].Token != sealed.SealToken {
		t.Fatalf("got %+v", seals)
	}
}

func TestOnlyAReplicaThatSaysItsDataIsGoneIsNamedInAdvice(t *testing.T) {
	joining := wire.ReportBody{Joining: true}
	for name, c := range map[string]struct {
		change  func(r *reformRig)
		blank   []int
		advised bool
	}{
		"r2 lost its disk":         {func(r *reformRig) { r.replicas.report(2, 0, 2, joining, 0, 0) }, []int{0, 1, 2}, true},
		"and a2 is silent":         {func(r *reformRig) { r.replicas.report(2, 0, 2, joining, 0, 0) }, []int{0, 1}, false},
		"r2 is joining, but ahead": {func(r *reformRig) { r.replicas.report(2, 1, 2, joining, 21, 0) }, []int{0, 1, 2}, false},
		"r2 is silent":             {func(r *reformRig) { r.replicas.states[2].freshUntil = 0 }, []int{0, 1, 2}, false},
		"every replica is joining": {func(r *reformRig) {
			r.replicasSay(1, wire.ReportBody{Joining: true, Formed: true}, 0, 0, 0)
		}, []int{0, 1, 2}, false},
	} {
		r := newReformRig(t)
		c.change(r)
		r.beat(wire.Seal, c.blank...)
		r.beat(wire.Seal, c.blank...)
		if why := r.waitingFor(); !r.needed || !strings.Contains(why, "r2") || strings.Contains(why, "--without") != c.advised {
			t.Errorf("%s: %s", name, why)
		}
	}
}

// Giving up the replica would give up the switch too.
func TestNoAdviceAppearsWhileAnAcceptorStaysSilent(t *testing.T) {
	r := newReformRig(t)
	for range 2 * survivorGrace * r.env.patience {
		r.env.beat++
		r.replicasSay(1, serving, 10, 20)
		r.replicas.report(2, 0, 2, wire.ReportBody{Joining: true}, 0, 0)
		r.beat(wire.Seal, 0, 1)
	}
	if why := r.waitingFor(); strings.Contains(why, "--without") || !strings.Contains(why, "r2, "+r.env.members.AcceptorNames[2]) {
		t.Fatal(why)
	}
}

func TestAfterAnInterruptedAttemptASilentAcceptorIsAwaitedFromWhenTheReplicasAreBack(t *testing.T) {
	r := newReformRig(t)
	r.replicas.states[2].freshUntil = 0
	sealsWithin := func(timeouts uint64, fsynced ...uint64) (seals int) {
		for range timeouts * r.env.patience {
			r.env.beat++
			r.replicasSay(2, wire.ReportBody{Formed: true, Confirmed: true}, fsynced...)
			seals += len(r.beat(wire.Seal, 0, 1))
		}
		return seals
	}
	if sealsWithin(2*survivorGrace, 10, 20)+sealsWithin(survivorGrace-1, 10, 20, 30) != 0 {
		t.Fatal("the switch got no time to start after the last replica")
	}
	if sealsWithin(2, 10, 20, 30) == 0 {
		t.Fatal("the wait does not end")
	}
}
