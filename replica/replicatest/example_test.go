package replicatest_test

import (
	"strconv"
	"testing"

	"github.com/partitioned-paxos/ppaxos/replica/replicatest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// tickets hands out the numbers 1, 2, 3 and so on. A command is the name of a queue.
type tickets struct{}

func (tickets) Apply(tx state.Tx, queue, reply []byte) []byte {
	stored, _ := tx.Get(queue)
	last, _ := strconv.Atoi(string(stored))
	reply = strconv.AppendInt(reply, int64(last+1), 10)
	tx.Put(queue, reply)
	return reply
}

func testTickets(t *testing.T) {
	c := replicatest.Start(t, replicatest.Config{NewMachine: func() state.Machine { return tickets{} }})
	queue := []byte("bakery")
	c.EachFault(func(round int) {
		if got, want := string(c.Submit(queue, queue)), strconv.Itoa(round+1); got != want {
			t.Errorf("got ticket %s, want %s", got, want)
		}
	})
}

func Example() {
	// In a test file of your own, name the function above TestTickets, and `go test` runs it.
	_ = testTickets
}
