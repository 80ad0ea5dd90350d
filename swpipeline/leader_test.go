package swpipeline

import (
	"math"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func TestLeaderBootsDisarmedAndIsArmedOnlyByItsNonce(t *testing.T) {
	f := boot(t, "leader", nil)
	expect(t, "after boot", f.submit(0).Type, wire.Refusal)
	f.send(wire.Header{Type: wire.Arm, Flags: wire.FlagArmed, Nonce: testNonce + 1, Epoch: 1}, "")
	expect(t, "after an ARM for another boot", f.submit(0).Type, wire.Refusal)
	f.armAt(1, 0, 40)
	want := wire.Header{Type: wire.Accept, Cluster: testCluster, Epoch: 1, Inst: 40, Length: 7}
	expect(t, "once armed", f.submit(0), answer{Header: want, to: acceptorAddr, value: "command"})
}

func TestOnlyAHigherRoundArmsAgain(t *testing.T) {
	f := boot(t, "leader", nil)
	f.armAt(2, 512, 40)
	f.submit(0)
	f.armAt(2, 512, 40)
	f.armAt(2, 256, 40)
	f.armAt(1, 768, 40)
	expect(t, "instance after duplicated and late ARMs", f.submit(0).Inst, 41)
	f.armAt(2, 768, 50)
	expect(t, "instance in a higher round", f.submit(0).Inst, 50)
	f.armAt(3, 0, 60)
	expect(t, "instance in a higher epoch", f.submit(0).Inst, 60)
	f.send(wire.Header{Type: wire.Arm, Nonce: testNonce, Epoch: 3, Round: 256}, "")
	expect(t, "after an ARM without its flag", f.submit(0).Type, wire.Refusal)
}

func TestLeaderStopsAtTheWindowsEnd(t *testing.T) {
	const start = math.MaxUint32 - 2
	f := boot(t, "leader", nil)
	f.armAt(1, 256, start)
	for i := range uint32(testRing) {
		expect(t, "instance", f.submit(0).Inst, start+i)
	}
	trim := func(epoch uint32, round wire.Round, inst uint32) {
		f.send(wire.Header{Type: wire.Trim, Epoch: epoch, Round: round, Inst: inst}, "")
	}
	trim(1, 0, 1)
	trim(2, 256, 1)
	refusal := f.submit(0)
	expect(t, "after TRIMs of another round and epoch", refusal.Type, wire.Refusal)
	expect(t, "flags", refusal.Flags, wire.FlagBusy)
	trim(1, 256, 1)
	trim(1, 256, start)
	expect(t, "instance after a TRIM and a late one", f.submit(0).Inst, testRing-3)
	trim(1, 256, 100)
	expect(t, "with the trim point past the counter", f.submit(0).Type, wire.Accept)
}

func TestRouterFollowsItsRoute(t *testing.T) {
	f := boot(t, "leader", nil)
	route := func(leader uint32) uint32 { return f.send(wire.Header{Type: wire.Route, Inst: leader}, "").Inst }
	expect(t, "routed to itself", f.submit(wire.FlagRouted).Type, wire.Refusal)
	expect(t, "first route", route(1), 0)
	forwarded := f.submit(wire.FlagRouted)
	expect(t, "destination", forwarded.to, otherLeader)
	expect(t, "flags", forwarded.Flags, wire.FlagForwarded)
	expect(t, "a request to its own address", f.submit(0).Type, wire.Refusal)
	expect(t, "refusal of a forwarded request", f.submit(wire.FlagForwarded), answer{})
	expect(t, "previous route", route(2), 1)
	expect(t, "routed to no leader", f.submit(wire.FlagRouted), answer{})
}
