package coordinator

import (
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func TestOnlyReplicasWithTheirDataCount(t *testing.T) {
	table := newReplicaTable(testEnv(t, "l0"))
	table.env.epoch = 1
	expect := func(when string, durable uint64, missing ...string) {
		t.Helper()
		got, _ := table.durable(0, 2)
		if names := table.names(table.missing()); got != durable || !slices.Equal(names, missing) {
			t.Fatalf("%s: a majority has %d, and %v are missing", when, got, names)
		}
	}
	table.report(0, 1, 10, serving, 50, 30)
	expect("with one report", 0, "r1", "r2")
	table.report(1, 1, 11, serving, 50, 10)
	table.report(2, 1, 12, serving, 50, 20)
	expect("with all", 20)
	table.report(2, 1, 13, wire.ReportBody{Joining: true, Formed: true, Confirmed: true}, 50, 40)
	expect("once r2 has lost its disk", 10, "r2")
	table.report(2, 1, 12, serving, 50, 25)
	expect("after a late report of its former life", 10, "r2")
	table.env.beat = table.env.after(answerLasts)
	expect("after a silence", 0, "r0", "r1", "r2")
}
