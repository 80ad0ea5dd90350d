package main

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/replica/replicatest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// bank is a whole cluster around the ledger, inside the test.
type bank struct {
	*replicatest.Cluster
	t *testing.T
}

func startBank(t *testing.T) bank {
	return bank{replicatest.Start(t, replicatest.Config{NewMachine: func() state.Machine { return ledger{} }}), t}
}

// run takes a line as it would follow `ledger` in a shell, and returns the amount or the error.
func (b bank) run(line string) string {
	words := strings.Fields(line)
	c, err := parse(words[0], words[1:])
	if err != nil {
		return err.Error()
	}
	ctx, cancel := context.WithTimeout(b.t.Context(), time.Minute)
	defer cancel()
	amount, err := submit(ctx, b.Client(), c)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(amount)
}

func (b bank) expect(line, want string) {
	b.t.Helper()
	if got := b.run(line); got != want {
		b.t.Errorf("%s: got %q, want %q", line, got, want)
	}
}

func TestTransfersRunOnceAndKeepTheTotalUnderFaults(t *testing.T) {
	b, payers := startBank(t), []string{"rent", "food", "travel", "books"}
	b.expect("open shop 0", "0")
	for _, payer := range payers {
		b.expect("open "+payer+" 100", "100")
	}
	b.EachFault(func(round int) {
		var paying sync.WaitGroup
		for _, payer := range payers {
			paying.Go(func() { b.expect("transfer "+payer+" shop 1", fmt.Sprint(99-round)) })
		}
		b.expect("total", "400")
		paying.Wait()
		b.expect("balance shop", fmt.Sprint(len(payers)*(round+1)))
	})
}

func TestARefusalChangesNothing(t *testing.T) {
	b := startBank(t)
	b.expect("open savings 100", "100")
	b.expect("open full 18446744073709551615", "18446744073709551615")
	b.expect("open savings 5", errExists.Error())
	b.expect("transfer savings full 101", errNoFunds.Error())
	// These two fail after the withdrawal.
	b.expect("transfer savings nobody 1", errNoAccount.Error())
	b.expect("transfer savings full 1", errOverflow.Error())
	b.expect("balance savings", "100")
	if reply := b.Submit([]byte("not JSON")); !strings.Contains(string(reply), errMalformed.Error()) {
		t.Errorf("a malformed command got %s", reply)
	}
}
