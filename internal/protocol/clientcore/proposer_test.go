package clientcore

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestRegistersAndTakesTheFirstSession(t *testing.T) {
	r := newRig(t)
	r.some(0)
	want(t, "the next flush of an unused proposer", r.next, Never)
	ticket := r.submit("hello")
	register := r.one()
	want(t, "the first kind", register.Kind, wire.KindRegister)
	want(t, "the reply address", register.ReplyTo, r.route.scout.self)
	want(t, "the number of coordinators asked for the leader", len(r.asks), 2)
	want(t, "a repeated registration's Seq", r.after(retryDelay).one().Seq, register.Seq)

	r.reply(2, register, wire.ReplyHead{Status: wire.StatusRegistered, Session: 5}, nil)
	r.reply(1, register, wire.ReplyHead{Status: wire.StatusRegistered, Session: 6}, nil)
	request := r.one()
	want(t, "the session", request.Session, 5)
	want(t, "the first Seq", request.Seq, 0)
	r.echo(request)
	r.wantReply(ticket, "hello")
	r.some(0)
	want(t, "the next flush when idle", r.next, Never)
}

func TestPacksUpToTheValueSizeAndTheBatch(t *testing.T) {
	for _, test := range []struct{ batch, inFirst, packets int }{{0, 21, 3}, {1, 1, 50}, {8, 8, 7}} {
		r := connected(t, func(c *Config) { c.Batch = test.batch })
		var tickets []Ticket
		for i := range 50 {
			tickets = append(tickets, r.submit(fmt.Sprintf("%64d", i)))
		}
		requests := r.some(test.packets)
		want(t, "the commands in the first packet", len(requests[0].commands()), test.inFirst)
		for i := range requests {
			r.echo(requests[len(requests)-1-i])
		}
		for i, ticket := range tickets {
			r.wantReply(ticket, fmt.Sprintf("%64d", i))
		}
	}
}

func TestCommandsWaitForCompanyOnlyBehindManyPackets(t *testing.T) {
	r := connected(t)
	var oldest message
	for i := range eagerFlight {
		r.submit("lone")
		if request := r.one(); i == 0 {
			oldest = request
		}
	}
	r.submit("a")
	r.some(0)
	r.submit("b")
	r.echo(oldest)
	request := r.one()
	want(t, "the next packet", strings.Join(request.commands(), ""), "ab")
}

func TestExtraLogPacksOnlyEqualSets(t *testing.T) {
	r := newRig(t)
	r.connect(0b011)
	r.submitTo(0b011, "a")
	r.submitTo(0b110, "b")
	r.submitTo(0b011, "c")
	r.submitTo(r.PartitionsOf(), "d")
	var got []string
	for _, request := range r.some(3) {
		got = append(got, fmt.Sprintf("log %d %03b %v", request.Log, request.Partitions, request.commands()))
	}
	want(t, "the requests", strings.Join(got, ", "), "log 3 011 [a c], log 3 110 [b], log 3 111 [d]")
}

func TestUnlistedCommandsGoAgainUnderANewSeq(t *testing.T) {
	r := connected(t)
	first, refused, cancelled, last := r.submit("a"), r.submit("b"), r.submit("c"), r.submit("d")
	request := r.one()
	wantError(t, r.Cancel(cancelled), ErrOutcomeUnknown)
	r.result(request, wire.AppendOutcome(applied("A"), wire.UndeclaredKey, nil))
	r.wantReply(first, "A")
	r.wantFailure(refused, ErrUndeclaredKey)

	again := r.one()
	want(t, "the rest", strings.Join(again.commands(), ""), "d")
	want(t, "its Seq", again.Seq, request.Seq+1)
	want(t, "its Floor", again.Floor, again.Seq)
	r.echo(again)
	r.wantReply(last, "d")
}

func TestSeqStaysWithinTheSessionWindow(t *testing.T) {
	r := connected(t, unbatched)
	r.submit("stuck")
	stuck := r.one()
	for range wire.SessionWindow - 1 {
		r.submit("")
		request := r.one()
		want(t, "the Floor", request.Floor, stuck.Seq)
		r.echo(request)
	}
	r.submit("")
	r.some(0)
	r.echo(stuck)
	want(t, "the Floor", r.one().Floor, stuck.Seq+wire.SessionWindow)
}

func TestSessionIsDrainedAndReplacedBeforeSeqRunsOut(t *testing.T) {
	r := connected(t, unbatched)
	r.sessions[0].transmitter.window.floor, r.sessions[0].transmitter.window.next = lastSeq-1, lastSeq-1
	last, first := r.submit("last"), r.submit("first")
	r.echo(r.one())
	r.wantReply(last, "last")
	requests := r.some(2)
	want(t, "what follows", [2]wire.Kind{requests[0].Kind, requests[1].Kind}, [2]wire.Kind{wire.KindClose, wire.KindRegister})
	r.reply(0, requests[1], wire.ReplyHead{Status: wire.StatusRegistered, Session: sessionID + 1}, nil)
	request := r.one()
	want(t, "the new session's Seq", request.Seq, 0)
	r.echo(request)
	r.wantReply(first, "first")
}

func TestLostSessionFailsOnlyWhatWasSent(t *testing.T) {
	r := connected(t)
	sent := r.submit("sent")
	request := r.one()
	unsent := r.submit("unsent")
	r.status(request, wire.StatusUnknownSession, 0, 0)
	r.wantFailure(sent, ErrOutcomeUnknown)

	register := r.one()
	want(t, "the second registration's Seq", register.Seq, 2)
	r.reply(0, register, wire.ReplyHead{Status: wire.StatusRegistered, Session: sessionID + 1}, nil)
	again := r.one()
	want(t, "what the new session sends", strings.Join(again.commands(), ""), "unsent")

	stale := again
	stale.Session = sessionID
	r.result(stale, applied("from the old session"))
	r.status(stale, wire.StatusUnknownSession, 0, 0)
	r.echo(again)
	r.wantReply(unsent, "unsent")
}

func TestEvictedIdleClientSeesNoError(t *testing.T) {
	r := connected(t).after(defaultIdlePing)
	ticket := r.submit("late")
	ping := r.one()
	want(t, "the ping's length", len(ping.body), 0)
	r.some(0)
	r.status(ping, wire.StatusUnknownSession, 0, 0)
	r.reply(0, r.one(), wire.ReplyHead{Status: wire.StatusRegistered, Session: sessionID + 1}, nil)
	r.echo(r.one())
	r.wantReply(ticket, "late")
}

func TestCancelSaysWhetherTheCommandMayRun(t *testing.T) {
	r := connected(t)
	sent, withdrawn, kept := r.submit("a"), r.submit("bb"), r.submit("ccc")
	wantError(t, r.Cancel(withdrawn), ErrNotRun)
	request := r.one()
	want(t, "the packet", strings.Join(request.commands(), " "), "a ccc")
	wantError(t, r.Cancel(sent), ErrOutcomeUnknown)
	want(t, "a second Cancel", r.Cancel(sent), nil)

	retry := r.after(retryDelay).one()
	want(t, "the retry", string(retry.body), string(request.body))
	r.echo(retry)
	r.wantReply(kept, "ccc")
	want(t, "the number of completions", len(r.done), 2)
	want(t, "Cancel after the reply", r.Cancel(kept), nil)

	abandoned := r.submit("d")
	request = r.one()
	wantError(t, r.Cancel(abandoned), ErrOutcomeUnknown)
	r.after(retryDelay).some(0)
	r.submit("e")
	want(t, "the Floor after an abandoned value", r.one().Floor, request.Seq+1)
}

func TestRegistrationStopsWhenNobodyWaits(t *testing.T) {
	r := newRig(t)
	ticket := r.submit("a")
	r.one()
	wantError(t, r.Cancel(ticket), ErrNotRun)
	r.after(retryDelay).some(0)
	want(t, "the next flush", r.next, Never)
}

func TestLimitsRefuseAtOnce(t *testing.T) {
	r := newRig(t, func(c *Config) { c.MaxQueued, c.MaxQueuedBytes = 2, 10 })
	refusal := func(size int, partitions uint64) error {
		_, err := r.Submit(99, make([]byte, size), partitions)
		return err
	}
	wantError(t, refusal(wire.MaxCommand+1, 1), ErrTooLarge)
	wantError(t, refusal(1, 0), ErrNoPartition)
	wantError(t, refusal(1, 0b1000), ErrNoPartition)
	large := r.submit("longer than the byte limit")
	wantError(t, refusal(1, 1), ErrQueueFull)
	wantError(t, r.Cancel(large), ErrNotRun)
	r.submit("a")
	r.submit("b")
	wantError(t, refusal(1, 1), ErrQueueFull)
}

func TestNewRefusesALoopbackAddressThatIsNotServed(t *testing.T) {
	config := testCluster()
	config.ClientNetworks = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	_, err := New(Config{Cluster: config, Self: packet.AddrFrom(loopback(300))})
	if err == nil || !strings.Contains(err.Error(), "client_networks") {
		t.Fatalf("got %v, want an error that names client_networks", err)
	}
}

func TestCloseEndsSessionsAndCommands(t *testing.T) {
	r := connected(t)
	sent := r.submit("sent")
	r.one()
	unsent := r.submit("unsent")
	var out packet.Outbox
	r.Close(&out)
	farewells := r.decode(&out)
	want(t, "the number of packets", len(farewells), 1)
	want(t, "the kind", farewells[0].Kind, wire.KindClose)
	want(t, "the session", farewells[0].Session, sessionID)
	r.wantFailure(sent, ErrOutcomeUnknown)
	r.wantFailure(unsent, ErrNotRun)
	_, err := r.Submit(99, nil, 1)
	wantError(t, err, ErrClosed)
	r.after(time.Minute).some(0)
}

func TestWrongRepliesCompleteNothing(t *testing.T) {
	r := connected(t)
	ticket := r.submit("mine")
	request := r.one()
	good := applied("mine")

	stranger := r.replyPacket(0, request, whole(good), good)
	stranger.Addr = r.members.Replicas[1]
	r.Handle(r.now, stranger)
	previousOwner := request
	previousOwner.Client++
	r.result(previousOwner, good)
	r.result(request, nil)
	r.result(request, applied("one", "too many"))
	r.result(request, good[:len(good)-1])
	r.status(request, wire.StatusHeld, 1, 0)

	want(t, "the pending commands", r.Pending(), 1)
	counters := r.Counters()
	want(t, "the drops", [3]uint64{counters["drop_stranger"], counters["drop_misdirected"], counters["drop_bad_body"]}, [3]uint64{1, 1, 4})
	r.result(request, good)
	r.wantReply(ticket, "mine")
}

// FuzzHandle checks that no reply, however malformed, panics or loses count of a command.
func FuzzHandle(f *testing.F) {
	for status := range wire.Status(7) {
		for seq := range uint32(3) {
			head := wire.ReplyHead{Status: status, Session: sessionID, Seq: seq, Total: 2}
			encoded := head.Bytes()
			f.Add(byte(wire.Reply), append(encoded[:], applied("a")...), append(encoded[:], 8))
		}
	}
	f.Add(byte(wire.View), []byte{1, 0, 0, 0}, []byte{9, 0, 0, 0})
	said := wire.EchoBody{Source: 1, Partitions: 7}
	echoed := said.Bytes()
	f.Add(byte(wire.EchoReply), echoed[:], []byte{1})
	f.Add(byte(wire.Refusal), make([]byte, wire.EnvelopeSize), []byte{})
	f.Fuzz(func(t *testing.T, kind byte, first, second []byte) {
		r := connected(t, smallValues)
		r.submit("a")
		r.submit(strings.Repeat("b", 500))
		for _, value := range [][]byte{first, second, first} {
			r.flush()
			from := r.members.Leaders[0]
			if wire.Type(kind) == wire.Reply || wire.Type(kind) == wire.EchoReply {
				from = r.members.Replicas[0]
			}
			r.Handle(r.now, r.packet(from, wire.Header{Type: wire.Type(kind), Token: r.Token()}, value))
			r.after(retryDelay * 2 / 3)
		}
		r.Close(new(packet.Outbox))
		want(t, "the number of completions", len(r.done), 3)
		left := &r.sessions[0].transmitter
		want(t, "what is left", [6]int{
			r.pending.count, r.pending.bytes, left.window.flight, left.window.due, left.uploads.bytes, left.downloads.bytes,
		}, [6]int{})
	})
}
