package sessions

import (
	"net/netip"
	"strconv"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/mapstore"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// rig applies values to a table, one in each batch. A command replies with how many have run.
type rig struct {
	t        *testing.T
	config   Config
	table    *Table
	store    *mapstore.Store
	position uint64
	ran      int
	level    wire.Level
}

func newRig(t *testing.T) *rig {
	node := func(name string, port uint16) cluster.Node {
		return cluster.Node{Name: name, Address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)}
	}
	config := &cluster.Config{
		ID: 7, Partitions: 1, RingSize: 16, MaxSessions: 8,
		Switches: []cluster.Switch{{Node: node("switch", 1), Leader: true, Acceptors: 3}},
		Replicas: []cluster.Replica{{Node: node("replica", 2)}},
	}
	if err := config.Complete(); err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t, store: mapstore.New(), level: wire.Level1}
	r.config = Config{
		Cluster: config, Members: members.New(config), Pending: &stores.Batch{}, MayAnswer: func() bool { return true },
		Level: func() wire.Level { return r.level },
		Run: func(_, result []byte) []byte {
			r.ran++
			return strconv.AppendInt(result, int64(r.ran), 10)
		},
	}
	r.restart()
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) restart() {
	r.table = New(r.config)
	r.must(r.table.Load(r.store))
}

type answer struct {
	wire.ReplyHead
	result string
	pause  uint32
}

// client is the envelope of a session's next value.
type client struct {
	wire.Envelope
	rig *rig
}

func (r *rig) register(tag uint32) *client {
	c := &client{wire.Envelope{Responders: 1, ReplyTo: packet.MakeAddr(0x7f000001, 9), Client: tag}, r}
	c.Session = c.send(wire.KindRegister, nil).Session
	return c
}

func (c *client) send(kind wire.Kind, body []byte) (got answer) {
	r, out := c.rig, &packet.Outbox{}
	c.Kind = kind
	r.must(r.table.Apply(r.position, &c.Envelope, body, out))
	r.position++
	r.table.Flush()
	r.must(r.store.Write(r.config.Pending.Writes()))
	r.config.Pending.Reset()
	for _, p := range out.Packets {
		var h wire.Header
		h.Get(p.Data)
		part, _ := got.Get(h.Value(p.Data))
		got.result, got.pause = got.result+string(part), h.UploadPause()
	}
	return got
}

func (c *client) command(seq uint32) answer {
	c.Seq = seq
	return c.send(wire.KindCommands, wire.AppendCommand(nil, []byte("count")))
}

func (c *client) fragment(seq uint32, offset, total int, part string) answer {
	c.Seq = seq
	return c.send(wire.KindFragment, append(wire.FragmentHead{Offset: uint32(offset), Total: uint32(total)}.Append(nil), part...))
}

func (r *rig) expectReply(got answer, want string) {
	r.t.Helper()
	if got.Status != wire.StatusDone || got.result != want {
		r.t.Fatalf("got status %d and result %q, want %q", got.Status, got.result, want)
	}
}

func (r *rig) records(kind byte) (count int) {
	r.must(stores.ScanKind(r.store, kind, func(_, _ []byte) bool { count++; return true }))
	return count
}
