package engine

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

func TestARetryGetsTheOriginalReplyAlsoAfterARestart(t *testing.T) {
	r := newRig(t)
	c := r.register(1)
	r.expectReply(c.commands(1, "count"), "1")
	r.expectReply(c.commands(0, "count reply 5000"), "2"+strings.Repeat("\x00", 5000))
	r.restart()
	r.expectReply(c.commands(1, "count"), "1")
	r.expectReply(c.commands(0, "count reply 5000"), "2"+strings.Repeat("\x00", 5000))

	c.Floor = 3
	r.expectReply(c.commands(3, "count"), "3")
	if count := r.records(stores.KeyResult); count != 0 {
		t.Errorf("%d results outlive the floor", count)
	}
	c.Floor = 0
	if late := c.commands(2, "count"); late.Status != 0 {
		t.Errorf("a value below the floor got status %d", late.Status)
	}
	c.Floor = 3
	r.expectReply(c.commands(wire.SessionWindow+1, "count"), "4")
}

func TestAnEvictedClientIsNeverServedAgain(t *testing.T) {
	r := newRig(t)
	busy, idle := r.register(100), r.register(101)
	r.expectReply(idle.commands(0, "count"), "1")
	r.expectReply(busy.commands(0, "count"), "2")
	r.restart()
	for tag := range r.node.config.MaxSessions - 1 {
		r.register(uint32(tag))
	}
	if got := idle.commands(0, "count"); got.Status != wire.StatusUnknownSession {
		t.Errorf("the idlest client got status %d", got.Status)
	}
	r.expectReply(busy.commands(1, "count"), "3")
	if count := r.records(stores.KeySession); count != r.node.config.MaxSessions {
		t.Errorf("the store has %d sessions", count)
	}
	busy.Client++
	if got := busy.commands(1, "count"); got.Status != wire.StatusUnknownSession {
		t.Errorf("another client at the address got status %d", got.Status)
	}
}

func TestARejectedCommandChangesNothing(t *testing.T) {
	r := newRig(t)
	c := r.register(1)
	got := c.commands(0, "count stray", fmt.Sprint("count reply ", wire.MaxReply), fmt.Sprint("count write ", stores.MaxCommandWrites), "count")
	want := []byte{byte(wire.UndeclaredKey), byte(wire.ReplyTooLarge), byte(wire.WritesTooLarge)}
	if want = wire.AppendOutcome(want, wire.Applied, []byte("1")); !bytes.Equal(got.result, want) {
		t.Errorf("got %q, want %q", got.result, want)
	}
	// A full result leaves the remaining commands for a new Seq.
	c.commands(1, fmt.Sprint("reply ", wire.MaxReply), "count")
	r.expectReply(c.commands(2, "count"), "2")
}

func TestFragmentsCountInOrderAndSurviveARestart(t *testing.T) {
	r := newRig(t)
	c := r.register(1)
	command := strings.Repeat("#", 9994) + " count"
	for offset := 0; offset < 9000; offset += 1000 {
		c.fragment(0, offset, len(command), command[offset:offset+1000])
	}
	r.restart()
	if got := c.fragment(0, 9500, len(command), command[9500:]); got.Status != wire.StatusResend || got.Offset != 9000 {
		t.Fatalf("a fragment out of order got %+v", got.ReplyHead)
	}
	r.expectReply(c.fragment(0, 9000, len(command), command[9000:]), "1")
	r.expectReply(c.fragment(0, 0, len(command), command[:1000]), "1")
	if count := r.records(stores.KeyPartial); count != 0 {
		t.Errorf("%d fragment records remain", count)
	}
}

func TestATxReadsItsWritesAcrossPartitions(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	tx, model := &r.extra.log.executor.tx, map[string]string{}
	tx.partitions = r.extra.all
	for command := range 2000 {
		before := maps.Clone(model)
		tx.begin()
		for range random.IntN(4) {
			key := fmt.Sprint(random.IntN(120))
			if random.IntN(3) == 0 {
				tx.Delete([]byte(key))
				delete(model, key)
			} else {
				model[key] = strings.Repeat("v", random.IntN(3))
				tx.Put([]byte(key), []byte(model[key]))
			}
		}
		start := fmt.Sprint(random.IntN(120))
		want, wanted := model[start]
		if got, found := tx.Get([]byte(start)); found != wanted || string(got) != want {
			t.Fatalf("command %d: get %s gave %q, %t", command, start, got, found)
		}
		if random.IntN(4) == 0 {
			tx.Rollback()
			model = before
		}
		var scanned, listed []string
		tx.Scan([]byte(start), func(key, value []byte) bool {
			scanned = append(scanned, string(key)+"="+string(value))
			return true
		})
		for _, key := range slices.Sorted(maps.Keys(model)) {
			if key >= start {
				listed = append(listed, key+"="+model[key])
			}
		}
		if !slices.Equal(scanned, listed) {
			t.Fatalf("command %d: scan from %s gave %v, want %v", command, start, scanned, listed)
		}
		for i := 0; i < len(tx.batches) && command%20 == 0; i++ {
			must(t, r.logs[i].store.Load().Write(tx.batches[i].Writes()))
			tx.batches[i].Reset()
		}
	}
}

// Whatever a proposer sends, the replica goes on, and a restart finds the same state.
func FuzzDecidedValue(f *testing.F) {
	f.Add(uint8(wire.KindCommands), uint32(0), uint32(0), wire.AppendCommand(nil, []byte("count")))
	f.Add(uint8(wire.KindCommands), uint32(1), uint32(9), []byte{0xff, 0xff})
	f.Add(uint8(wire.KindFragment), uint32(5), uint32(2), append(wire.FragmentHead{Total: 9}.Append(nil), "part"...))
	f.Fuzz(func(t *testing.T, kind uint8, seq, floor uint32, body []byte) {
		r := newRig(t)
		r.logs[0].executor.machine = machineFunc(func(tx state.Tx, command, reply []byte) []byte {
			tx.Put(counterKey, command)
			return append(reply, command...)
		})
		c := r.register(1)
		c.Seq, c.Floor = seq, floor
		first := c.send(wire.Kind(kind), body[:min(len(body), 1000)])
		machine := r.logs[0].executor.machine
		r.restart()
		r.logs[0].executor.machine = machine
		if applied := r.logs[0].progress.applied.Load(); applied != 2 {
			t.Fatalf("applied %d values", applied)
		}
		if again := c.send(wire.Kind(kind), body[:min(len(body), 1000)]); !bytes.Equal(again.result, first.result) {
			t.Errorf("the result was %q, then %q", first.result, again.result)
		}
	})
}

type machineFunc func(tx state.Tx, command, reply []byte) []byte

func (f machineFunc) Apply(tx state.Tx, command, reply []byte) []byte { return f(tx, command, reply) }

func TestAStrayValueIsNoMarker(t *testing.T) {
	r := newRig(t)
	c := r.register(1)
	r.decide(bytes.Repeat([]byte{byte(wire.KindMarker)}, wire.EnvelopeSize))
	r.expectReply(c.commands(0, "count"), "1")
}

func TestOnlyAConfirmedMemberAnswers(t *testing.T) {
	r := newRig(t)
	c := r.register(1)
	must(t, r.control.membership.onSeal(&wire.Header{Epoch: 2, Nonce: 1}))
	if got := c.commands(0, "count"); got.Status != 0 || r.counter() != "" {
		t.Fatalf("an unconfirmed replica answered %d and counted to %q", got.Status, r.counter())
	}
	id := r.stores.identity()
	id.Confirmed, id.Joining = true, true
	must(t, r.control.membership.changeEpoch(id))
	if got := c.commands(0, "count"); got.Status != 0 || r.counter() != "1" {
		t.Fatalf("a joining replica answered %d and counted to %q", got.Status, r.counter())
	}
}

func TestAReplyRepeatsTheRetryMarkOfItsCopy(t *testing.T) {
	c := newRig(t).register(1)
	for _, c.Retry = range []bool{true, false, true} {
		if got := c.commands(0, "").retried; got != c.Retry {
			t.Errorf("a copy marked %t was answered with %t", c.Retry, got)
		}
	}
}
