package engine

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/mapstore"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

type mapStorage struct {
	identity, synced []byte
	stores           map[[2]uint64]*mapstore.Store
}

func newStorage() *mapStorage { return &mapStorage{stores: map[[2]uint64]*mapstore.Store{}} }

func (m *mapStorage) ReadIdentity() ([]byte, error)     { return m.identity, nil }
func (m *mapStorage) WriteIdentity(record []byte) error { m.identity = record; return nil }
func (m *mapStorage) Spill(int) (SpillFile, error)      { return nil, io.ErrShortWrite }

func (m *mapStorage) ReadSynced() ([]byte, error)     { return m.synced, nil }
func (m *mapStorage) WriteSynced(record []byte) error { m.synced = slices.Clone(record); return nil }
func (m *mapStorage) Where(log int, generation uint64) string {
	return fmt.Sprint("store ", log, "/", generation)
}

func (m *mapStorage) LastGeneration() (last uint64, err error) {
	for name := range m.stores {
		last = max(last, name[1])
	}
	return last, nil
}

func (m *mapStorage) Remove(log int, generation uint64) error {
	delete(m.stores, [2]uint64{uint64(log), generation})
	return nil
}

func (m *mapStorage) Open(log int, generation uint64, create bool) (state.Store, error) {
	name := [2]uint64{uint64(log), generation}
	if create {
		m.stores[name] = mapstore.New()
	}
	if m.stores[name] == nil {
		return nil, ErrMissing
	}
	return m.stores[name], nil
}

func (m *mapStorage) Prune(log int, keep, keepBelow uint64) error {
	maps.DeleteFunc(m.stores, func(name [2]uint64, _ *mapstore.Store) bool {
		return name[0] == uint64(log) && name[1] != keep && name[1] >= keepBelow
	})
	return nil
}

// script is a machine whose commands are words: "count" increments a key and replies with it,
// "stray" touches another partition, "reply N" and "write N" use N bytes, and "#..." is padding.
type script struct{}

var counterKey, strayKey = keyIn(0), keyIn(1)

func keyIn(partition int) []byte {
	for i := 0; ; i++ {
		if key := fmt.Appendf(nil, "key%d", i); cluster.PartitionOf(key, 2) == partition {
			return key
		}
	}
}

func (script) Apply(tx state.Tx, command, reply []byte) []byte {
	for words := strings.Fields(string(command)); len(words) > 0; words = words[1:] {
		switch words[0] {
		case "count":
			old, _ := tx.Get(counterKey)
			count, _ := strconv.Atoi(string(old))
			reply = strconv.AppendInt(reply, int64(count+1), 10)
			tx.Put(counterKey, []byte(strconv.Itoa(count+1)))
		case "stray":
			tx.Put(strayKey, nil)
		case "reply":
			size, _ := strconv.Atoi(words[1])
			reply = append(reply, make([]byte, size)...)
		case "write":
			size, _ := strconv.Atoi(words[1])
			tx.Put(counterKey, make([]byte, size))
		}
	}
	return reply
}

// rig feeds one replica the votes of a cluster with one acceptor and two partitions.
type rig struct {
	*Engine
	t       testing.TB
	setup   Config
	storage *mapStorage
}

var clientAddr = packet.MakeAddr(0x7f000001, 9)

func rigConfig(t testing.TB, storage Storage) Config {
	node := func(name string, port uint16) cluster.Node {
		return cluster.Node{Name: name, Address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)}
	}
	config := &cluster.Config{
		ID: 7, Partitions: 2, RingSize: 16, MaxSessions: 8,
		Switches: []cluster.Switch{{Node: node("switch", 1), Leader: true, Acceptors: 1}},
		Replicas: []cluster.Replica{{Node: node("replica", 2)}},
	}
	must(t, config.Complete())
	return Config{Cluster: config, Name: "replica", Machine: script{}, Storage: storage, Nonce: 1}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRig(t testing.TB) *rig {
	r := &rig{t: t, storage: newStorage()}
	r.setup = rigConfig(t, r.storage)
	r.restart()
	must(t, r.control.membership.onSeal(&wire.Header{Epoch: 1, Nonce: 1, Flags: wire.FlagFirst}))
	must(t, r.control.membership.onSeal(&wire.Header{Epoch: 1, Nonce: 1, Flags: wire.FlagConfirm}))
	return r
}

func (r *rig) restart() {
	engine, err := Open(r.setup)
	must(r.t, err)
	r.Engine = engine
}

type answer struct {
	wire.ReplyHead
	result  []byte
	retried bool
}

// decide chooses a value for the next position of partition 0, and returns the replies, joined.
func (r *rig) decide(value []byte) (joined answer) {
	var votes, out packet.Outbox
	h := wire.Header{Type: wire.Vote, Cluster: r.node.config.ID, Epoch: r.stores.identity().Epoch}
	h.SetPosition(r.logs[0].progress.applied.Load())
	r.Work(0, 0, []packet.Packet{{Addr: r.node.members.Acceptors[0], Data: h.Build(&votes, value)}}, &out)
	must(r.t, r.node.failure())
	for _, p := range out.Packets {
		if h.Get(p.Data); h.Type == wire.Reply {
			part, _ := joined.Get(h.Value(p.Data))
			joined.result, joined.retried = append(joined.result, part...), h.Flags == wire.FlagRetried
		}
	}
	return joined
}

// client is the envelope of a session's next value.
type client struct {
	wire.Envelope
	rig *rig
}

func (r *rig) register(tag uint32) *client {
	c := &client{wire.Envelope{Responders: 1, ReplyTo: clientAddr, Client: tag}, r}
	c.Session = c.send(wire.KindRegister, nil).Session
	return c
}

func (c *client) send(kind wire.Kind, body []byte) answer {
	value := make([]byte, wire.EnvelopeSize)
	c.Kind = kind
	c.Put(value, false)
	return c.rig.decide(append(value, body...))
}

func (c *client) commands(seq uint32, commands ...string) answer {
	var body []byte
	for _, command := range commands {
		body = wire.AppendCommand(body, []byte(command))
	}
	c.Seq = seq
	return c.send(wire.KindCommands, body)
}

func (c *client) fragment(seq uint32, offset, total int, part string) answer {
	c.Seq = seq
	return c.send(wire.KindFragment, append(wire.FragmentHead{Offset: uint32(offset), Total: uint32(total)}.Append(nil), part...))
}

func (r *rig) expectReply(got answer, want string) {
	r.t.Helper()
	if got.Status != wire.StatusDone || !bytes.Equal(got.result, wire.AppendOutcome(nil, wire.Applied, []byte(want))) {
		r.t.Fatalf("got status %d and result %q, want the reply %q", got.Status, got.result, want)
	}
}

// records counts partition 0's replication records of one kind.
func (r *rig) records(kind byte) (count int) {
	must(r.t, stores.ScanKind(r.logs[0].store.Load(), kind, func(_, _ []byte) bool { count++; return true }))
	return count
}
