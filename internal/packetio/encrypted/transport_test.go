package encrypted

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestMessagesOfEverySizeArriveAndCannotBeRead(t *testing.T) {
	r := newRig(t)
	leader, replica, client := r.member(switchAt), r.member(replicaAt), r.client(clientAt, 1)
	for length := wire.MaxBody(r.config.MTU); length > 0; length-- {
		for _, pair := range [][2]*node{{leader, replica}, {replica, leader}, {client, replica}, {replica, client}} {
			pair[0].mustTell(pair[1], echo(length))
		}
	}
	if r.leaked() || replica.count(channelsOpened) != 2 || leader.count(messagesSplit) != wire.EncryptionOverhead {
		t.Errorf("leaked: %v; the replica counts %v, and the leader %v", r.leaked(), replica.above.Counters(), leader.above.Counters())
	}
}

func TestAClusterWithoutEncryptionKeepsItsTransport(t *testing.T) {
	r := newRig(t)
	r.config.Encryption = ""
	plain := &node{}
	member, memberErr := Member(plain, r.config, &r.config.Replicas[0].Node)
	client, clientErr := Client(plain, r.config)
	if member != plain || client != plain || memberErr != nil || clientErr != nil {
		t.Errorf("got %T, %v and %T, %v", member, memberErr, client, clientErr)
	}
}

func TestTheTwoPartsOfAMessageJoinOnlyEachOther(t *testing.T) {
	r := newRig(t)
	leader, replica := r.member(switchAt), r.member(replicaAt)
	leader.mustTell(replica, echo(1))
	longest := wire.MaxBody(r.config.MTU)
	for i := range 3 {
		leader.send(replicaAt, echo(longest-i))
	}
	parts := r.intercept()
	r.deliver(parts[0], parts[3], parts[4], parts[1])
	if len(replica.got) > 0 {
		t.Fatal("parts of different messages were joined")
	}
	leader.send(replicaAt, echo(longest))
	parts = r.intercept()
	if r.deliver(parts[1], parts[0]); len(replica.got) != 1 || !bytes.Equal(replica.got[0].Data, echo(longest)) {
		t.Errorf("a tail ahead of its head gave %d messages", len(replica.got))
	}
}

func TestAReplyOpensTheWayToAClientThatHasNoChannel(t *testing.T) {
	r := newRig(t)
	r.member(replicaAt).mustTell(r.client(clientAt, 1), echo(100))
	if r.leaked() {
		t.Error("the reply could be read")
	}
}

func TestTheReservedAddressLeadsToTheRouter(t *testing.T) {
	r := newRig(t)
	router := r.member(switchAt)
	r.client(clientAt, 1).send(reservedAt, echo(1))
	if r.settle(); len(router.got) != 1 {
		t.Errorf("the router got %d messages", len(router.got))
	}
}

func TestOneMessageIsLostToARestartOrAMove(t *testing.T) {
	r := newRig(t)
	leader, client := r.member(switchAt), r.client(clientAt, 1)
	for range 2 * keptChannels {
		replica := r.member(replicaAt)
		for _, sender := range []*node{leader, client} {
			sender.tell(replica, echo(1))
			sender.mustTell(replica, echo(2))
		}
	}
	// A NAT gives the client another port.
	client.addr++
	r.nodes[client.addr] = client
	client.tell(r.nodes[replicaAt], echo(1))
	client.mustTell(r.nodes[replicaAt], echo(2))
	r.nodes[replicaAt].mustTell(client, echo(3))
}

func TestChannelsOpenOnANetworkThatLosesRepeatsAndReorders(t *testing.T) {
	for seed := range uint64(20) {
		r, random := newRig(t), rand.New(rand.NewPCG(seed, 0))
		pair := []*node{r.member(switchAt), r.member(replicaAt)}
		for i := range 40 {
			r.now += askInterval
			pair[i%2].send(pair[1-i%2].addr, echo(wire.SwitchValueSize+i))
			flights := r.intercept()
			random.Shuffle(len(flights), func(a, b int) { flights[a], flights[b] = flights[b], flights[a] })
			for _, f := range flights {
				r.deliver(slices.Repeat([]flight{f}, random.IntN(3))...)
			}
		}
		r.settle()
		for i, n := range pair {
			seen := map[int]bool{}
			for _, p := range n.got {
				if seen[len(p.Data)] {
					t.Fatalf("seed %d: a message came twice", seed)
				}
				seen[len(p.Data)] = true
			}
			pair[1-i].tell(n, echo(1))
			pair[1-i].tell(n, echo(1))
			pair[1-i].mustTell(n, echo(2))
		}
	}
}

func TestAWornChannelIsReplacedAndNeverOverrun(t *testing.T) {
	for _, number := range []uint64{wornNumber, lastNumber} {
		r := newRig(t)
		replica, client := r.member(replicaAt), r.client(clientAt, 1)
		client.mustTell(replica, echo(1))
		for _, pair := range [][2]*node{{client, replica}, {replica, client}} {
			peers := &pair[0].above.endpoint.peers
			worn := peers.sendingTo(pair[1].addr)
			worn.sent[0].Store(number)
			pair[0].mustTell(pair[1], echo(2))
			if next := peers.sendingTo(pair[1].addr); next == worn || (next.sent[0].Load() == 1) != (number == lastNumber) {
				t.Errorf("at number %d, the channel that sends has sent %d", number, next.sent[0].Load())
			}
		}
	}
}

func TestEachStepOfAChangeOfKeysWorksWithTheNext(t *testing.T) {
	old, next := newEdition(1), newEdition(2)
	steps := [][]packetkeys.Edition{{old}, {next, old}, {next}}
	for i := range steps {
		for k := range steps {
			r := newRig(t)
			r.keys.Editions = steps[i]
			leader, client := r.member(switchAt), r.client(clientAt, 1)
			r.keys.Editions = steps[k]
			replica := r.member(replicaAt)
			if want := i-k != 2 && k-i != 2; leader.tell(replica, echo(1)) != want || client.tell(replica, echo(1)) != want {
				t.Errorf("from step %d to step %d: want a message to pass: %v", i, k, want)
			}
		}
	}
}

func TestOptionalEncryptionWorksBesideBothOtherSettings(t *testing.T) {
	r := newRig(t)
	strict := r.member(replicaAt)
	r.config.Encryption = cluster.EncryptionOptional
	optional := r.member(switchAt)
	optional.tell(strict, echo(1))
	optional.mustTell(strict, echo(2))
	strict.mustTell(optional, echo(3))

	// The strict node gives way to one without keys.
	delete(r.nodes, replicaAt)
	r.now += 2 * plainGrace
	r.deliver(flight{replicaAt, switchAt, echo(4)})
	optional.send(replicaAt, echo(5))
	if sent := r.intercept(); len(optional.got) != 1 || !bytes.Equal(sent[0].data, echo(5)) {
		t.Errorf("it took %d plain messages, and sent %x", len(optional.got), sent[0].data)
	}
}

func TestClientsAndBacklogsAreBounded(t *testing.T) {
	r := newRig(t)
	replica := r.member(replicaAt)
	e := replica.above.endpoint
	for i := range 2 * maxBacklogs {
		replica.send(clientAt+packet.Addr(i), echo(1))
	}
	for range 3 * backlogPackets {
		replica.send(switchAt, echo(1000))
	}
	if waiting := e.backlogs.byAddr[switchAt]; len(e.backlogs.byAddr) != maxBacklogs+1 || waiting.bytes > backlogBytes {
		t.Errorf("%d backlogs, and %d bytes in one", len(e.backlogs.byAddr), waiting.bytes)
	}
	r.now += 2 * backlogLife
	if replica.send(switchAt, echo(1)); len(e.backlogs.byAddr) != 1 {
		t.Errorf("%d backlogs are left", len(e.backlogs.byAddr))
	}
	for i := range maxClients + 10 {
		e.peers.addClient(clientAt + packet.Addr(i))
	}
	if len(e.peers.byAddr) != maxClients+3 || e.peers.byAddr[switchAt] == nil {
		t.Errorf("there are %d peers", len(e.peers.byAddr))
	}
}

// wireQueue joins a sender to a receiver without allocating.
type wireQueue struct {
	packet.Receiver
	from    packet.Addr
	mutex   sync.Mutex
	waiting packet.Outbox
}

func (q *wireQueue) Send(burst []packet.Packet) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for _, p := range burst {
		q.waiting.Add(q.from, q.waiting.Copy(p.Data))
	}
}

func (q *wireQueue) Receive(burst []packet.Packet) int {
	defer q.waiting.Reset()
	return copy(burst, q.waiting.Packets)
}

// connected returns two members that have a channel, joined in one direction by a wireQueue.
func connected(t testing.TB) (*transport, *wireQueue, *transport) {
	r := newRig(t)
	from, to, queue := r.member(switchAt), r.member(replicaAt), &wireQueue{from: switchAt}
	from.mustTell(to, echo(1))
	for _, s := range from.above.senders {
		s.(*sender).inner = queue
	}
	to.above.receivers[0].(*receiver).Receiver = queue
	return from.above, queue, to.above
}

func burstOf(count, length int) []packet.Packet {
	return slices.Repeat([]packet.Packet{{Addr: replicaAt, Data: echo(length)}}, count)
}

func TestSteadyTrafficAndBadPacketsAllocateNothing(t *testing.T) {
	from, queue, to := connected(t)
	good := append(burstOf(8, 100), burstOf(8, wire.MaxBody(1500))...)
	unsigned := (&offer{cluster: 7, edition: 1, holder: 5}).handshake()
	unsigned[0] = kindHello
	forged := make([]byte, 200)
	putStart(forged, kindWhole, 1, from.endpoint.peers.sendingTo(replicaAt).id)
	bad := []packet.Packet{{Data: unsigned[:]}, {Data: forged}, {Data: echo(1)}, {Data: bytes.Repeat([]byte{kindWhole, 0}, 50)}}
	var burst [64]packet.Packet
	allocations := testing.AllocsPerRun(100, func() {
		from.senders[0].Send(good)
		queue.Send(bad)
		if count := to.receivers[0].Receive(burst[:]); count != len(good) {
			t.Fatalf("%d messages of %d arrived", count, len(good))
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations for each burst", allocations)
	}
}

func TestADelayedTransmitQueueLosesNothing(t *testing.T) {
	from, queue, to := connected(t)
	var senders sync.WaitGroup
	for _, s := range from.senders {
		senders.Go(func() { s.Send(burstOf(2*windowSize, 1)) })
	}
	senders.Wait()
	slices.SortStableFunc(queue.waiting.Packets, func(a, b packet.Packet) int { return int(b.Data[1]) - int(a.Data[1]) })
	if count := to.receivers[0].Receive(make([]packet.Packet, 4*windowSize)); count != 4*windowSize {
		t.Errorf("%d messages of %d arrived", count, 4*windowSize)
	}
}

func BenchmarkPacket(b *testing.B) {
	const count = 32
	for _, length := range []int{wire.SwitchValueSize, wire.MaxBody(1500) - overhead} {
		from, queue, to := connected(b)
		sent, received := burstOf(count, length), make([]packet.Packet, count)
		run := func(name string, s packet.Sender, r packet.Receiver) {
			b.Run(fmt.Sprintf("%s/%d", name, wire.Size(length)), func(b *testing.B) {
				for b.Loop() {
					if s.Send(sent); r.Receive(received) != count {
						b.Fatal("packets were lost")
					}
				}
				b.ReportMetric(float64(b.Elapsed()/time.Nanosecond)/float64(b.N*count), "ns/packet")
			})
		}
		run("plain", queue, queue)
		run("encrypted", from.senders[0], to.receivers[0])
	}
}
