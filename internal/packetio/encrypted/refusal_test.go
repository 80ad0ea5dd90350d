package encrypted

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestNothingPassesWithoutAValidKey(t *testing.T) {
	r := newRig(t)
	r.keys.Editions[0].Revoked = []packetkeys.Holder{2}
	replica := r.member(replicaAt)
	r.deliver(flight{switchAt, replicaAt, echo(1)})
	replica.mustRefuse(dropPlain)

	r.keys.Editions[0].Revoked = nil
	if r.client(clientAt, 2).tell(replica, echo(1)) {
		t.Error("a revoked client was heard")
	}
	replica.mustRefuse(dropRevoked)

	r.keys.Editions[0] = newEdition(1)
	if r.client(clientAt, 1).tell(replica, echo(1)) || r.member(switchAt).tell(replica, echo(1)) {
		t.Error("a key of another secret was heard")
	}
	replica.mustRefuse(dropForged)
	if slices.ContainsFunc(r.recorded, func(f flight) bool { return f.from == replicaAt }) {
		t.Error("the replica answered")
	}
}

func TestAnyChangedBitSpoilsAPacket(t *testing.T) {
	r := newRig(t)
	leader, replica := r.member(switchAt), r.member(replicaAt)
	leader.send(replicaAt, echo(100))
	// Each round is one step of the handshake, and the last has the message.
	for len(r.flying) > 0 {
		for _, f := range r.intercept() {
			before := r.nodes[f.to].count(handshakeTaken) + r.nodes[f.to].count(decrypted)
			for bit := range 8 * len(f.data) {
				changed := flight{f.from, f.to, bytes.Clone(f.data)}
				changed.data[bit/8] ^= 1 << (bit % 8)
				r.deliver(changed, flight{f.from, f.to, f.data[:bit/8]})
			}
			if after := r.nodes[f.to].count(handshakeTaken) + r.nodes[f.to].count(decrypted); after != before {
				t.Fatalf("%d changed packets of kind %#x were taken", after-before, f.data[0])
			}
			r.deliver(f)
		}
	}
	if len(replica.got) != 1 {
		t.Errorf("after all that, the true packets gave %d messages", len(replica.got))
	}
}

func TestAClientCannotSpeakFromAMembersAddress(t *testing.T) {
	r := newRig(t)
	replica := r.member(replicaAt)
	for _, addr := range []packet.Addr{switchAt, reservedAt} {
		if r.client(addr, 1).tell(replica, echo(1)) {
			t.Errorf("a client was heard from %v", addr)
		}
	}
	replica.mustRefuse(dropImpostor)

	client := r.client(clientAt, 1)
	client.mustTell(replica, echo(1))
	client.addr = switchAt
	client.send(replicaAt, echo(1))
	r.settle()
	replica.mustRefuse(dropUnknownChannel)
}

func TestAMembersHandshakeCannotBeRedirected(t *testing.T) {
	r := newRig(t)
	leader, replica, other := r.member(switchAt), r.member(replicaAt), r.member(otherReplicaAt)
	leader.send(replicaAt, echo(1))
	hello := r.intercept()[0].data
	r.deliver(flight{otherReplicaAt, replicaAt, hello}, flight{switchAt, otherReplicaAt, hello})
	replica.mustRefuse(dropImpostor)
	other.mustRefuse(dropImpostor)
}

func TestAClientCannotSendWhatOnlyMembersDo(t *testing.T) {
	r := newRig(t)
	leader, replica, client := r.member(switchAt), r.member(replicaAt), r.client(clientAt, 1)
	for i := range 256 {
		kind := wire.Kind(i)
		request := message(wire.Request, []byte{byte(kind)})
		if client.tell(leader, request) != (kind >= wire.KindRegister && kind <= wire.KindClose) {
			t.Errorf("a value of kind %d", kind)
		}
		replica.mustTell(leader, request)
		allowed := slices.Contains([]wire.Type{wire.Request, wire.Pull, wire.AskLeader, wire.Echo}, wire.Type(i))
		if client.tell(leader, message(wire.Type(i), nil)) != allowed {
			t.Errorf("a message of type %v", wire.Type(i))
		}
	}
}

func TestACopyOfAClientsKeyCannotPoseAsAMember(t *testing.T) {
	r := newRig(t)
	client := r.client(clientAt, 1)
	client.send(replicaAt, echo(100))
	shared := client.above.endpoint.own.Grants[0].Shared
	challenge := (*handshake)(r.intercept()[0].data)
	var out packet.Outbox
	challenge.send(kindChallenge, &shared, clientAt, &out)
	r.deliver(flight{replicaAt, clientAt, out.Packets[0].Data})

	// It has all but the members' private key.
	guess := newEdition(1)
	exchanged, _ := exchange(guess.Private(), challenge.offer().public)
	posing := newChannel(challenge, shared, exchanged, false)
	posing.peer = &peer{addr: clientAt}
	if _, outcome := posing.receive(r.intercept()[1].data, &out); outcome != dropForged {
		t.Error("it read the client's message")
	}
	posing.send(0, echo(1), 1000, &out)
	r.deliver(flight{replicaAt, clientAt, out.Packets[1].Data})
	client.mustRefuse(dropForged)
}

func TestAReplayedConversationGivesNothing(t *testing.T) {
	for name, meanwhile := range map[string]func(*rig){
		"at once":         func(*rig) {},
		"after a restart": func(r *rig) { r.member(replicaAt) },
		"after an eviction": func(r *rig) {
			peers := &r.nodes[replicaAt].above.endpoint.peers
			peers.evict(peers.byAddr[clientAt])
		},
		"after newer channels": func(r *rig) {
			for range keptChannels {
				r.client(clientAt, 1).mustTell(r.nodes[replicaAt], echo(1))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			replica, client := r.member(replicaAt), r.client(clientAt, 1)
			client.mustTell(replica, echo(100))
			replica.mustTell(client, echo(wire.MaxBody(r.config.MTU)))
			recording := slices.Clone(r.recorded)
			meanwhile(r)
			replica = r.nodes[replicaAt]
			opened := replica.count(channelsOpened)
			r.deliver(recording...)
			replica.mustRefuse(dropStaleHandshake)
			r.nodes[clientAt].mustRefuse(dropStaleHandshake)
			if replica.count(channelsOpened) != opened {
				t.Error("the recording opened a channel")
			}
			for _, answer := range r.intercept() {
				if answer.data[0] >= kindWhole {
					t.Error("the recording drew a message")
				}
			}
		})
	}
}

func TestAResumedSnapshotRepeatsNoNonceAndIsHeardAgain(t *testing.T) {
	r := newRig(t)
	leader, replica := r.member(switchAt), r.member(replicaAt)
	leader.mustTell(replica, echo(1))
	// The number is all the state that sending changes.
	number := &leader.above.endpoint.peers.sendingTo(replicaAt).sent[0]
	snapshot, nonces := number.Load(), map[string]bool{}
	for bit := range 8 * wire.MinSize {
		number.Store(snapshot)
		changed := echo(1)
		changed[bit/8] ^= 1 << (bit % 8)
		leader.send(replicaAt, changed)
		leader.send(replicaAt, changed)
	}
	for _, f := range r.flying {
		nonces[string(f.data[headerSize:offsetText])] = true
	}
	if len(nonces) != len(r.flying) {
		t.Fatalf("%d packets have %d nonces", len(r.flying), len(nonces))
	}
	r.settle()
	for range 100 {
		leader.mustTell(replica, echo(2))
	}
	leader.above.endpoint.peers.sendingTo(replicaAt).sent[0].Store(0)
	leader.tell(replica, echo(3))
	leader.mustTell(replica, echo(4))
}

func TestTheWindowTakesEachNumberOnce(t *testing.T) {
	random, taken := rand.New(rand.NewPCG(1, 2)), map[uint32]bool{}
	var w window
	for range 100_000 {
		number := uint32(max(1, int(w.highest)+random.IntN(1200)-1150))
		if random.IntN(500) == 0 {
			number += random.Uint32N(3000)
		}
		if want := !taken[number] && number+windowSize > w.highest; w.fresh(number) != want {
			t.Fatalf("%d, with %d the highest: want fresh: %v", number, w.highest, want)
		} else if want {
			w.take(number)
			taken[number] = true
		}
	}
}

func FuzzReceive(f *testing.F) {
	r := newRig(f)
	replica := r.member(replicaAt)
	r.member(switchAt).mustTell(replica, echo(wire.MaxBody(r.config.MTU)))
	for _, sent := range r.recorded {
		f.Add(sent.data)
	}
	f.Add([]byte{kindPrompt, 0, 0, 0, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		r.recorded, r.flying = nil, nil
		r.deliver(flight{clientAt, replicaAt, data}, flight{switchAt, replicaAt, data})
		for _, answer := range r.flying {
			if answer.to == clientAt && len(answer.data) > len(data) {
				t.Errorf("%d bytes drew %d", len(data), len(answer.data))
			}
		}
		if len(replica.got) > 0 {
			t.Errorf("it took %x", replica.got[0].Data)
		}
	})
}
