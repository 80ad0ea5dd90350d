package clientcore

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func outside(port int) packet.Addr {
	return packet.AddrFrom(netip.AddrPortFrom(netip.MustParseAddr("127.9.9.9"), uint16(port)))
}

func insideNAT(config *Config) {
	config.Self = packet.AddrFrom(netip.MustParseAddrPort("172.17.0.2:7"))
}

// answerEchoes answers the questions of the last flush as a node with the rig's own file would, after
// change, which returns false to lose one.
func (r *rig) answerEchoes(change func(question message, answer *wire.EchoBody) bool) {
	for _, question := range r.echoes {
		body := wire.EchoBody{
			Source: r.route.scout.self, Partitions: uint16(r.partitions), MTU: 1500, MaxValue: uint16(r.members.Limits.MaxValue),
			Asked: uint16(wire.Size(len(question.value))),
		}
		if change(question, &body) {
			encoded := body.Bytes()
			r.Handle(r.now, r.packet(question.to, wire.Header{Type: wire.EchoReply, Token: question.Token}, encoded[:]))
		}
	}
}

func asIs(message, *wire.EchoBody) bool { return true }
func lost(message, *wire.EchoBody) bool { return false }

func seenAs(source packet.Addr) func(message, *wire.EchoBody) bool {
	return func(_ message, answer *wire.EchoBody) bool {
		answer.Source = source
		return true
	}
}

// starve answers nothing but ECHO for a second.
func (r *rig) starve(change func(message, *wire.EchoBody) bool) {
	for end := r.now + time.Second; r.now < end; r.now = r.next {
		r.flush()
		r.answerEchoes(change)
	}
}

func (r *rig) wantDiagnosis(text string) {
	r.Helper()
	if err := r.Diagnosis(); err == nil || !strings.Contains(err.Error(), text) {
		r.Fatalf("the diagnosis is %v, want one with %q", err, text)
	}
}

func TestALeaderOutOfReachIsLeftToARelayUntilAProbeIsAnswered(t *testing.T) {
	r := connected(t)
	ticket := r.submit("a")
	r.one()
	want(t, "the first retry's destination", r.atTimeout()[0].to, r.members.Leaders[0])
	r.answerEchoes(func(question message, _ *wire.EchoBody) bool { return question.to != r.members.Leaders[0] })
	requests := r.atTimeout()
	relayed, probe := requests[0], requests[1]
	want(t, "the second retry's hop", hop{relayed.to, relayed.Flags}, hop{r.members.Leaders[1], wire.FlagRouted})
	want(t, "the probe's hop", hop{probe.to, probe.Flags}, hop{to: r.members.Leaders[0]})
	r.echo(relayed)
	r.wantReply(ticket, "a")
	r.submit("b")
	want(t, "the next destination", r.one().to, r.members.Leaders[1])
	r.status(probe, wire.StatusUnknownSession, 0, 0)
	r.submit("c")
	want(t, "the destination after the probe's answer", r.one().to, r.members.Leaders[0])
}

func TestALeaderInReachIsBlamedAndNotBypassed(t *testing.T) {
	r := connected(t)
	r.submit("a")
	r.starve(asIs)
	want(t, "the relays chosen", r.Counters()["relays_chosen"], 0)
	want(t, "whether it complained", r.Counters()["leader_suspected"] > 0, true)
	want(t, "the diagnosis", r.Diagnosis(), nil)
}

func TestAProposerThatRepliesCannotReachSaysWhyAndBlamesNoLeader(t *testing.T) {
	for diagnosis, change := range map[string]func(message, *wire.EchoBody) bool{
		"cannot serve a client behind NAT":  lost,
		"no replica does":                   nil,
		"packets of 1500 bytes do not pass": func(question message, _ *wire.EchoBody) bool { return len(question.value) == 0 },
	} {
		r := newRig(t)
		r.submit("a")
		if change == nil {
			change = func(question message, _ *wire.EchoBody) bool {
				return r.now == time.Second || !slices.Contains(r.members.Replicas, question.to)
			}
		}
		r.view(0)
		r.starve(change)
		r.wantDiagnosis(diagnosis)
		before := r.Counters()["leader_suspected"]
		r.starve(change)
		want(t, "the complaints once it knows", r.Counters()["leader_suspected"], before)
		if strings.Contains(diagnosis, "NAT") {
			want(t, "the complaints", before, 0)
		}
	}
}

func TestTotalSilenceNamesItsCauses(t *testing.T) {
	r := newRig(t)
	r.submit("a")
	r.one()
	want(t, "the diagnosis at first", r.Diagnosis(), nil)
	r.starve(lost)
	r.wantDiagnosis("client_networks lacks this address or, behind NAT")
}

func TestOtherSizesInTheClusterFileAreNamed(t *testing.T) {
	for diagnosis, change := range map[string]func(*wire.EchoBody){
		"mtu = 1500, but 127.0.0.1:200 has 1400":     func(b *wire.EchoBody) { b.MTU = 1400 },
		"max_value = 1428, but 127.0.0.1:200 has 96": func(b *wire.EchoBody) { b.MaxValue = 96 },
	} {
		r := newRig(t)
		r.submit("a")
		r.starve(func(_ message, answer *wire.EchoBody) bool { change(answer); return true })
		r.wantDiagnosis(diagnosis)
	}
}

func TestAnAddressOutsideTheClientNetworksWaitsForItsTranslation(t *testing.T) {
	r := newRig(t, insideNAT)
	r.submit("a")
	r.starve(lost)
	want(t, "the requests", r.Counters()["requests_sent"], 0)
	r.wantDiagnosis("outside its client_networks")
	r.some(0)
	r.answerEchoes(seenAs(outside(1)))
	want(t, "the reply address", r.one().ReplyTo, outside(1))
}

func TestAChangedMappingIsFollowedAtOnce(t *testing.T) {
	r := connected(t)
	r.submit("a")
	r.one()
	r.atTimeout()
	r.answerEchoes(seenAs(outside(2)))
	again := r.one()
	want(t, "the reply address", again.ReplyTo, outside(2))
	r.burst(0, again, applied(noise(40*partSize)), 0, nil)
	r.onePull()
	want(t, "the pull's flags", r.pulls[0].Flags, wire.FlagToSource)
}

func TestEachReplicaGetsItsTurnWhenEachSeesAnotherPort(t *testing.T) {
	r := newRig(t, insideNAT)
	byDestination := func(question message, answer *wire.EchoBody) bool {
		answer.Source = outside(int(question.to.Port()))
		return true
	}
	r.submit("a")
	r.flush()
	r.answerEchoes(byDestination)
	ports := map[uint16]bool{}
	for range 3 {
		ports[r.atTimeout()[0].ReplyTo.Port()] = true
		r.answerEchoes(byDestination)
	}
	want(t, "the ports tried", len(ports), 3)
	want(t, "the address for replica 2 alone", r.route.scout.replyTo(0b100), outside(202))
}

func TestAReplicaThatIgnoresPullsIsPassedOver(t *testing.T) {
	result := applied(noise(40 * partSize))
	r := connected(t)
	r.submit("a")
	r.burst(2, r.one(), result, 0, nil)
	r.onePull()
	r.after(retryDelay).onePull()
	retry := r.after(retryDelay).one()
	r.burst(2, retry, result, 0, nil)
	r.burst(1, retry, result, 0, nil)
	r.onePull()
	want(t, "the new source", r.pulls[0].to, r.members.Replicas[1])
}

func TestWrongPartitionsFailCommandsUntilTheClusterAgrees(t *testing.T) {
	r := newRig(t)
	ticket := r.submit("a")
	r.one()
	r.answerEchoes(func(_ message, answer *wire.EchoBody) bool { answer.Partitions = 8; return true })
	r.some(0)
	r.wantFailure(ticket, ErrNotRun)
	want(t, "the error", r.done[ticket.tag].err.Error(),
		"the command did not run: this client's cluster file has partitions = 3, but the cluster has 8")
	ticket = r.after(refreshDelays * retryDelay).submit("b")
	r.some(0)
	r.wantFailure(ticket, ErrNotRun)
	r.answerEchoes(asIs)
	r.submit("c")
	want(t, "what it sends once the cluster agrees", r.one().Kind, wire.KindRegister)
}

func TestOneNodeWithWrongPartitionsStopsNoProposer(t *testing.T) {
	r := newRig(t)
	r.submit("a")
	r.one()
	r.answerEchoes(func(question message, answer *wire.EchoBody) bool {
		answer.Partitions = 8
		return question.to == r.members.Replicas[0]
	})
	r.flush()
	want(t, "the pending commands", r.Pending(), 1)
}
