package clientcore

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	retryDelay     = 10 * time.Millisecond
	failureTimeout = 40 * time.Millisecond
	sessionID      = 77
	// warmWindow is the congestion window of a connected session.
	warmWindow = 64
	// partSize is the part of a result in one Reply.
	partSize = 1500 - 28 - wire.HeaderSize - wire.ReplyHeadSize
)

func loopback(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)
}

func testCluster() *cluster.Config {
	config := &cluster.Config{
		ID: 9, Partitions: 3, MaxValue: wire.MaxBody(1500), MTU: 1500, RetryDelay: retryDelay, FailureTimeout: failureTimeout,
	}
	config.ClientNetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	for i := range uint16(2) {
		config.Switches = append(config.Switches,
			cluster.Switch{Node: cluster.Node{Address: loopback(100 + i)}, Target: cluster.Software, Leader: true})
	}
	for i := range uint16(3) {
		config.Replicas = append(config.Replicas, cluster.Replica{Node: cluster.Node{Address: loopback(200 + i)}})
	}
	return config
}

// message is a packet that the proposer sent, taken apart.
type message struct {
	to packet.Addr
	wire.Header
	wire.Envelope
	value, body []byte
}

func (m *message) commands() (commands []string) {
	for command, rest, ok := wire.NextCommand(m.body); ok; command, rest, ok = wire.NextCommand(rest) {
		commands = append(commands, string(command))
	}
	return commands
}

func (m *message) fragment() (head wire.FragmentHead, part []byte) {
	part, _ = head.Get(m.body)
	return head, part
}

type completion struct {
	reply []byte
	err   error
}

// rig plays the cluster's side of a conversation, one packet at a time.
type rig struct {
	testing.TB
	*Proposer
	now, next time.Duration
	lastTag   uint64
	done      map[uint64]completion
	// asks, pulls and echoes hold what the last flush sent beside its requests.
	asks, pulls, echoes []message
}

func newRig(t testing.TB, adjust ...func(*Config)) *rig {
	r := &rig{TB: t, now: time.Second, done: map[uint64]completion{}}
	config := Config{Cluster: testCluster(), Self: packet.AddrFrom(loopback(300)), Seed: 1}
	config.Done = func(tag uint64, reply []byte, err error) {
		if _, twice := r.done[tag]; twice {
			t.Fatalf("command %d was done twice", tag)
		}
		r.done[tag] = completion{bytes.Clone(reply), err}
	}
	for _, change := range adjust {
		change(&config)
	}
	var err error
	if r.Proposer, err = New(config); err != nil {
		t.Fatal(err)
	}
	return r
}

func unbatched(config *Config)   { config.Batch = 1 }
func smallValues(config *Config) { config.Cluster.MaxValue = wire.SwitchValueSize }

// connected returns a rig with a session in log 0, in which every replica has answered promptly.
func connected(t testing.TB, adjust ...func(*Config)) *rig {
	r := newRig(t, adjust...)
	r.connect(1)
	return r
}

func (r *rig) connect(partitions uint64) {
	r.Helper()
	ticket := r.submitTo(partitions, "")
	register := r.one()
	for replica := range r.members.Replicas {
		r.reply(replica, register, wire.ReplyHead{Status: wire.StatusRegistered, Session: sessionID}, nil)
	}
	first := r.one()
	for replica := range r.members.Replicas {
		r.echoFrom(replica, first)
	}
	r.wantReply(ticket, "")
	r.sessions[first.Log].transmitter.congestion.window = warmWindow
}

func (r *rig) submit(command string) Ticket { return r.submitTo(1, command) }

func (r *rig) submitTo(partitions uint64, command string) Ticket {
	r.Helper()
	r.lastTag++
	ticket, err := r.Submit(r.lastTag, []byte(command), partitions)
	if err != nil {
		r.Fatal(err)
	}
	return ticket
}

// flush returns the requests that are due now.
func (r *rig) flush() []message {
	r.Helper()
	var out packet.Outbox
	if r.next = r.Flush(r.now, &out); r.next <= r.now {
		r.Fatalf("at %v Flush asks to be called at %v", r.now, r.next)
	}
	return r.decode(&out)
}

func (r *rig) decode(out *packet.Outbox) (requests []message) {
	r.Helper()
	r.asks, r.pulls, r.echoes = nil, nil, nil
	for _, sent := range out.Packets {
		m := message{to: sent.Addr}
		if fault := r.members.Limits.Parse(&m.Header, sent.Data); fault != wire.OK {
			r.Fatalf("sent a bad packet: %s", wire.FaultNames[fault])
		}
		m.value = m.Value(sent.Data)
		switch m.Type {
		case wire.Request:
			m.body, _ = m.Envelope.Get(m.value, int(m.Log) == r.members.ExtraLog())
			requests = append(requests, m)
		case wire.AskLeader:
			r.asks = append(r.asks, m)
		case wire.Echo:
			r.echoes = append(r.echoes, m)
		default:
			r.pulls = append(r.pulls, m)
		}
	}
	return requests
}

func (r *rig) after(wait time.Duration) *rig {
	r.now += wait
	return r
}

// atTimeout moves on to the next requests that the proposer sends by itself.
func (r *rig) atTimeout() (requests []message) {
	r.Helper()
	for requests = r.flush(); len(requests) == 0; requests = r.flush() {
		r.now = r.next
	}
	return requests
}

func (r *rig) some(count int) []message {
	r.Helper()
	requests := r.flush()
	want(r, "the number of requests", len(requests), count)
	return requests
}

func (r *rig) one() message {
	r.Helper()
	return r.some(1)[0]
}

// roundTrip runs one command whose answer takes the given time.
func (r *rig) roundTrip(took time.Duration) {
	r.Helper()
	r.submit("")
	request := r.one()
	r.after(took).echo(request)
}

func (r *rig) packet(from packet.Addr, h wire.Header, parts ...[]byte) packet.Packet {
	h.Cluster = r.members.Limits.Cluster
	message := bytes.Join(append([][]byte{make([]byte, wire.HeaderSize)}, parts...), nil)
	h.Length = uint16(len(message) - wire.HeaderSize)
	h.Put(message)
	return packet.Packet{Addr: from, Data: append(message, make([]byte, wire.Size(int(h.Length))-len(message))...)}
}

func (r *rig) replyPacket(replica int, to message, head wire.ReplyHead, part []byte) packet.Packet {
	if head.Seq = to.Seq; head.Session == 0 {
		head.Session = to.Session
	}
	encoded := head.Bytes()
	h := wire.Header{Type: wire.Reply, Sender: uint8(replica), Log: to.Log, Token: to.Client}
	if to.Retry {
		h.Flags = wire.FlagRetried
	}
	return r.packet(r.members.Replicas[replica], h, encoded[:], part)
}

func (r *rig) reply(replica int, to message, head wire.ReplyHead, part []byte) {
	r.Handle(r.now, r.replyPacket(replica, to, head, part))
}

// responder returns the lowest replica that a request asks to answer.
func responder(m message) (replica int) {
	for !members.Set(m.Responders).Has(replica) {
		replica++
	}
	return replica
}

func applied(replies ...string) (result []byte) {
	for _, reply := range replies {
		result = wire.AppendOutcome(result, wire.Applied, []byte(reply))
	}
	return result
}

func whole(result []byte) wire.ReplyHead {
	return wire.ReplyHead{Status: wire.StatusDone, Total: uint32(len(result))}
}

func (r *rig) result(to message, result []byte) { r.reply(responder(to), to, whole(result), result) }

// echo answers each command with itself.
func (r *rig) echo(to message) { r.echoFrom(responder(to), to) }

func (r *rig) echoFrom(replica int, to message) {
	result := applied(to.commands()...)
	r.reply(replica, to, whole(result), result)
}

func (r *rig) status(to message, status wire.Status, offset, total int) {
	r.reply(responder(to), to, wire.ReplyHead{Status: status, Offset: uint32(offset), Total: uint32(total)}, nil)
}

func (r *rig) view(leader uint8) { r.viewInRound(leader, 0) }

func (r *rig) viewInRound(leader uint8, round wire.Round) {
	body := wire.ViewBody{Leader: leader}
	r.Handle(r.now, r.packet(r.members.Coordinators[1], wire.Header{Type: wire.View, Sender: 1, Round: round}, body.Append(nil)))
}

func (r *rig) refuse(request message, flags wire.Flags) {
	h := wire.Header{Type: wire.Refusal, Flags: flags, Log: request.Log, Token: request.Token}
	r.Handle(r.now, r.packet(r.members.Leaders[0], h, request.value))
}

func (r *rig) wantReply(ticket Ticket, reply string) {
	r.Helper()
	if got, done := r.done[ticket.tag]; !done || got.err != nil || string(got.reply) != reply {
		r.Fatalf("command %d: done %v with %.40q, %v; want %.40q", ticket.tag, done, got.reply, got.err, reply)
	}
}

func (r *rig) wantFailure(ticket Ticket, target error) {
	r.Helper()
	wantError(r, r.done[ticket.tag].err, target)
}

func wantError(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) || errors.Is(err, ErrNotRun) == errors.Is(err, ErrOutcomeUnknown) {
		t.Fatalf("got error %v, want %v and one verdict", err, target)
	}
}

func want[T comparable](t testing.TB, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Fatalf("%s is %v, want %v", what, got, wanted)
	}
}
