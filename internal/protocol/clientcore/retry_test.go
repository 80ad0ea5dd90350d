package clientcore

import (
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const everyReplica = 0b111

// serve runs commands one at a time for a while against the replicas that are up, and returns the
// number of retries and the replicas that were relied on alone.
func (r *rig) serve(partitions uint64, up members.Set, duration time.Duration) (retries int, relied members.Set) {
	for end := r.now + duration; r.now < end; r.after(time.Millisecond) {
		r.submitTo(partitions, "")
		request := r.one()
		if members.Set(request.Responders).Count() == 1 {
			relied |= members.Set(request.Responders)
		}
		for ; members.Set(request.Responders)&up == 0; retries++ {
			request = r.after(retryDelay).one()
		}
		for replica := range r.members.Replicas {
			if (members.Set(request.Responders) & up).Has(replica) {
				r.echoFrom(replica, request)
			}
		}
	}
	return retries, relied
}

func TestDeadReplicaCostsOneRetryAndReturnsToTheRotation(t *testing.T) {
	r := connected(t)
	r.connect(0b10)
	_, relied := r.serve(1, everyReplica, 50*time.Millisecond)
	want(t, "the replicas that take turns", relied, everyReplica)

	retries, _ := r.serve(1, 0b101, time.Second)
	want(t, "the retries after a replica died", retries, 1)
	retries, relied = r.serve(0b10, 0b101, time.Second)
	want(t, "the retries in another log", retries, 0)
	want(t, "the replicas that take turns", relied, 0b101)

	_, relied = r.serve(1, everyReplica, 50*time.Millisecond)
	want(t, "the replicas that take turns after it returned", relied, everyReplica)
}

func TestLaggingReplicaIsNotReliedOn(t *testing.T) {
	r := connected(t)
	r.serve(1, 0b011, 50*time.Millisecond)
	var behind []message
	for range 200 {
		r.after(time.Millisecond).submit("")
		request := r.one()
		if request.Responders == 0b100 {
			t.Fatal("a replica that is 20 ms behind was asked alone")
		}
		r.echo(request)
		if behind = append(behind, request); len(behind) > 20 {
			r.echoFrom(2, behind[0])
			behind = behind[1:]
		}
	}
}

func TestSilenceAsksThenSuspectsAndAViewResendsAtOnce(t *testing.T) {
	r := connected(t)
	r.view(0)
	ticket := r.submit("a")
	request := r.one()
	want(t, "the questions before a timeout", len(r.asks), 0)
	for retry := 1; retry <= 5; retry++ {
		again := r.atTimeout()[0]
		want(t, "a retry's Seq", again.Seq, request.Seq)
		want(t, "a retry's responders", again.Responders, everyReplica)
		if len(r.asks) == 0 {
			r.now = r.next
			r.some(0)
		}
		want(t, "the number of coordinators asked", len(r.asks), 2)
		want(t, "suspicion", r.asks[0].Flags == wire.FlagSuspect, retry > 3)
		r.view(0)
		r.some(0)
		want(t, "the questions repeated at once", len(r.asks), 0)
	}
	r.after(time.Millisecond).view(1)
	again := r.one()
	want(t, "the destination", again.to, r.members.Leaders[1])
	r.after(retryDelay).one()
	want(t, "the flags of the first question about the new leader", r.asks[0].Flags, 0)
	r.echo(again)
	r.wantReply(ticket, "a")
}

func TestTheFirstViewEndsTheWaitForAClusterThatWasStarting(t *testing.T) {
	r := newRig(t)
	r.submit("a")
	for range 8 {
		r.refuse(r.atTimeout()[0], 0)
	}
	r.after(time.Millisecond).view(0)
	r.one()
	suspicions := r.Counters()["leader_suspected"]
	r.atTimeout()
	want(t, "the suspicions", r.Counters()["leader_suspected"], suspicions)
}

func TestAnOlderViewCountsOnlyOnceTheNewerIsNoLongerHeard(t *testing.T) {
	r := connected(t)
	r.viewInRound(1, wire.MakeRound(1, 0))
	for leader := range 2 {
		r.after(wire.ComplaintLasts * failureTimeout / 2).view(0)
		r.submit("")
		request := r.one()
		want(t, "the destination", request.to, r.members.Leaders[1-leader])
		r.echo(request)
	}
}

func TestASlowRoundTripDoesNotDelayTheNewsOfATakeover(t *testing.T) {
	r := connected(t)
	r.view(0)
	r.roundTrip(200 * retryDelay)
	r.submit("")
	r.one()
	const remembered = wire.ComplaintLasts * failureTimeout
	for _, wait := range []time.Duration{failureTimeout, remembered / 2} {
		want(t, "the wait for a question", r.next-r.now, wait)
		want(t, "the copies", len(r.after(wait).flush()), 0)
		want(t, "the questions", len(r.asks), len(r.members.Coordinators))
		want(t, "their flags", r.asks[0].Flags, 0)
	}
	r.view(1)
	want(t, "the probe's destination", r.one().to, r.members.Leaders[1])
}

func TestQuestionsComeBeforeTheLastIsForgotten(t *testing.T) {
	r := connected(t)
	r.roundTrip(200 * retryDelay)
	r.submit("")
	r.one()
	for last := r.now; r.Counters()["leader_suspected"] == 0; r.now = r.next {
		if r.now-last > wire.ComplaintLasts*failureTimeout/2 {
			t.Fatalf("questions are %v apart", r.now-last)
		}
		if r.flush(); len(r.asks) > 0 {
			last = r.now
		}
	}
}

func TestComplaintsComeBeforeTheLastIsForgotten(t *testing.T) {
	for _, delay := range []time.Duration{retryDelay, 50 * retryDelay} {
		r := connected(t, func(c *Config) { c.Cluster.RetryDelay = delay })
		r.roundTrip(200 * retryDelay)
		r.submit("")
		for last := Never; r.Counters()["leader_suspected"] < 20; r.now = r.next {
			if r.flush(); len(r.asks) == 0 || r.asks[0].Flags != wire.FlagSuspect {
				continue
			}
			if r.now-last > wire.ComplaintLasts*failureTimeout/2 {
				t.Fatalf("with a retry delay of %v, complaints are %v apart", delay, r.now-last)
			}
			last = r.now
		}
	}
}

func TestDisarmedLeaderIsLeftWithoutATimeout(t *testing.T) {
	r := connected(t).after(retryDelay)
	r.submit("a")
	r.refuse(r.one(), 0)
	r.some(0)
	want(t, "the number of coordinators asked", len(r.asks), 2)
	r.view(1)
	want(t, "the destination", r.one().to, r.members.Leaders[1])
}

func TestBusyLeaderShrinksTheWindowAndIsNotSuspected(t *testing.T) {
	r := connected(t, unbatched)
	for range 1000 {
		r.submit("")
	}
	requests := r.some(warmWindow)
	for range 6 {
		for _, request := range requests {
			r.refuse(request, wire.FlagBusy)
		}
		r.some(0)
		requests = r.atTimeout()
	}
	want(t, "the suspicions", r.Counters()["leader_suspected"], 0)
	want(t, "the packets in flight", len(requests), smallestWindow)
	for range 4 {
		for _, request := range requests {
			r.after(time.Microsecond).echo(request)
		}
		requests = r.flush()
	}
	if len(requests) <= 2*smallestWindow {
		t.Fatalf("the window is still %d after four round trips", len(requests))
	}
}

// probedWindow fills a window, lets it time out three times, and returns it with the last probe.
func probedWindow(t *testing.T) (r *rig, originals []message, probe message) {
	r = connected(t, unbatched)
	for range warmWindow {
		r.submit("")
	}
	originals = r.some(warmWindow)
	for i := range 3 {
		probes := r.atTimeout()
		want(t, "the probes of one timeout", len(probes), 1)
		probe = probes[0]
		want(t, "the probe's Seq", probe.Seq, originals[i].Seq)
		want(t, "the marks of the original and the probe", [2]bool{originals[i].Retry, probe.Retry}, [2]bool{false, true})
	}
	return r, originals, probe
}

func TestASlowWindowIsOnlyProbedAndItsRoundTripLearned(t *testing.T) {
	r, originals, _ := probedWindow(t)
	for _, request := range originals {
		r.echo(request)
		r.some(0)
	}
	r.submit("")
	want(t, "the responders", members.Set(r.one().Responders).Count(), 1)
	if delay := r.next - r.now; delay < 4*retryDelay {
		t.Fatalf("after round trips of %v the delay is %v", 4*retryDelay, delay)
	}
}

func TestAWindowThatItsProbeOvertakesIsSentAgainAtOnce(t *testing.T) {
	r, originals, probe := probedWindow(t)
	r.echo(probe)
	again := r.flush()
	if len(again) < warmWindow*2/3 || len(again) >= warmWindow*3/4 {
		t.Fatalf("%d of %d values were sent again", len(again), warmWindow)
	}
	want(t, "the first one that was never probed", again[2].Seq, originals[3].Seq)
}

func TestANewLeaderGetsOnlyAProbeOfWhatTheOldOneMayHaveOrdered(t *testing.T) {
	r := connected(t, unbatched)
	for range 10 {
		r.submit("")
	}
	requests := r.some(10)
	r.refuse(requests[9], 0)
	r.view(1)
	again := r.some(2)
	want(t, "the values sent again", [2]uint32{again[0].Seq, again[1].Seq}, [2]uint32{requests[0].Seq, requests[9].Seq})
}

func TestSilentRouteIsBypassedUntilAProbeIsAnswered(t *testing.T) {
	reserved := loopback(99)
	r := connected(t, func(c *Config) { c.Cluster.LeaderAddress = reserved })
	r.submit("a")
	for _, request := range []message{r.one(), r.after(retryDelay).one()} {
		want(t, "the destination", request.to, packet.AddrFrom(reserved))
		want(t, "the flags", request.Flags, wire.FlagRouted)
	}
	requests := r.after(retryDelay).some(2)
	direct, probe := requests[0], requests[1]
	want(t, "the destination after two timeouts", direct.to, r.members.Leaders[0])
	want(t, "its flags", direct.Flags, 0)
	want(t, "the probe's destination", probe.to, packet.AddrFrom(reserved))
	r.echo(direct)
	r.submit("b")
	want(t, "the destination while the probe is unanswered", r.one().to, r.members.Leaders[0])
	r.status(probe, wire.StatusUnknownSession, 0, 0)
	r.submit("c")
	want(t, "the destination afterwards", r.one().to, packet.AddrFrom(reserved))
}

func TestRetryDelayDoublesUpToItsBound(t *testing.T) {
	r := connected(t)
	r.submit("a")
	r.one()
	for _, delays := range []time.Duration{1, 1, 2, 4, 8, 16, 32, longestDelay, longestDelay} {
		last := r.now
		r.atTimeout()
		want(t, "the delay", r.now-last, delays*retryDelay)
	}
}

func TestRetryDelayLearnsASlowRoundTrip(t *testing.T) {
	const roundTrip = 70 * time.Millisecond
	r := connected(t)
	copies := 0
	for range 10 {
		r.submit("a")
		request := r.one()
		end := r.now + roundTrip
		for copies = 1; r.next < end; copies += len(r.flush()) {
			r.now = r.next
		}
		r.now = end
		r.echo(request)
	}
	want(t, "the copies of the tenth command", copies, 1)
}

func TestRetryDelayRemembersAHiccupForAWhile(t *testing.T) {
	r := connected(t)
	delay := func() time.Duration {
		r.submit("")
		request := r.one()
		defer r.echo(request)
		return r.next - r.now
	}
	r.submit("")
	slow := r.one()
	r.after(20 * retryDelay).echo(slow)
	r.serve(1, everyReplica, 500*time.Millisecond)
	want(t, "the delay soon after", delay(), peakDelay*retryDelay)
	r.serve(1, everyReplica, time.Second)
	want(t, "the delay later", delay(), retryDelay)
}

func TestAnswersInOrderPostponeTheTimeout(t *testing.T) {
	r := connected(t, unbatched)
	for range 20 {
		r.submit("")
	}
	for _, request := range r.some(20) {
		r.after(retryDelay * 9 / 10).some(0)
		r.echo(request)
	}
	want(t, "the pending commands", r.Pending(), 0)
}

func TestAStallIsForgottenAfterAWhile(t *testing.T) {
	for _, pause := range []time.Duration{50 * retryDelay, 150 * retryDelay} {
		r := connected(t)
		r.roundTrip(200 * retryDelay)
		for end := r.now + 150*retryDelay; r.now < end; {
			r.after(pause).submit("")
			r.echo(r.one())
		}
		r.submit("")
		r.one()
		want(t, "the delay", r.next-r.now, retryDelay)
	}
}

func TestAStallThatOutlastsTheQuickRoundTripsIsForgottenToo(t *testing.T) {
	const long = (shortestMemory + 1) * retryDelay
	r := connected(t)
	r.roundTrip(long)
	r.after(long).submit("")
	r.one()
	want(t, "the delay", r.next-r.now, retryDelay)
}

// A client that forgot its distance would complain of a healthy leader after every pause.
func TestASlowPathIsRememberedThroughAPause(t *testing.T) {
	const roundTrip, pause = 30 * retryDelay, (shortestMemory + 1) * retryDelay
	timer := retryTimer{least: retryDelay}
	timer.measure(roundTrip, roundTrip)
	if timer.resume(roundTrip + pause); timer.delay() <= roundTrip {
		t.Errorf("the delay is %v, and the round trip %v", timer.delay(), roundTrip)
	}
}

func TestWhatATakeoverLostFollowsTheProbesAnswerAtOnce(t *testing.T) {
	for _, probedWasOrdered := range []bool{false, true} {
		r := connected(t, unbatched)
		r.view(0)
		for range warmWindow {
			r.submit("")
		}
		originals := r.some(warmWindow)
		r.viewInRound(0, wire.MakeRound(1, 0))
		probe := r.one()
		if probedWasOrdered {
			r.echo(originals[0])
			r.some(0)
		}
		r.echo(probe)
		r.some(warmWindow - 1)
	}
}

func TestASilentLogIsComplainedOfBesideABusyOne(t *testing.T) {
	r := connected(t)
	r.connect(0b10)
	r.submitTo(0b01, "")
	r.submitTo(0b10, "")
	for end := r.now + time.Second; r.now < end; r.now = r.next {
		for _, request := range r.flush() {
			if request.Log == 0 {
				r.refuse(request, wire.FlagBusy)
			}
		}
		if slices.ContainsFunc(r.asks, func(ask message) bool { return ask.Log == 1 && ask.Flags == wire.FlagSuspect }) {
			return
		}
	}
	t.Fatal("no complaint named the silent log")
}

func TestTheWindowOpensOnAClusterThatHasBecomeSlow(t *testing.T) {
	r := connected(t, unbatched)
	r.sessions[0].transmitter.congestion = newCongestion()
	var requests []message
	for range 2 * shortestMemory {
		for r.Pending() < 4*queuedWindow {
			r.submit("")
		}
		requests = r.flush()
		r.after(3 * retryDelay / 2)
		for _, request := range requests {
			r.echo(request)
		}
		if r.now > 2*time.Second && len(requests) < queuedWindow {
			t.Fatalf("at %v the window is %d", r.now, len(requests))
		}
	}
	want(t, "the window once the quick round trips are forgotten", len(requests), 4*queuedWindow)
}
