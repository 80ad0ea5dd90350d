package proposer_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/proposer"
)

func ExampleClient_Submit() {
	// A program gets its config from cluster.Load. This cluster's state machine keeps counters: a
	// command is a counter's name, and the reply is its next value.
	config, stop := startCounters()
	defer stop()
	client, err := proposer.Dial(config)
	if err != nil {
		panic(err)
	}
	defer func() { _ = client.Close() }()

	visits := []byte("visits")
	for range 2 {
		reply, err := client.Submit(context.Background(), visits, visits)
		switch {
		case errors.Is(err, proposer.ErrNotRun):
			fmt.Println("safe to submit again:", err)
		case errors.Is(err, proposer.ErrOutcomeUnknown):
			fmt.Println("it may have counted:", err)
		default:
			fmt.Printf("visit %s\n", reply)
		}
	}
	// Output:
	// visit 1
	// visit 2
}

func ExampleClient_Start() {
	config, stop := startCounters()
	defer stop()
	client, err := proposer.Dial(config)
	if err != nil {
		panic(err)
	}
	defer func() { _ = client.Close() }()

	ctx, tickets := context.Background(), []byte("tickets")
	calls := make([]*proposer.Call, 1000)
	for i := range calls {
		calls[i] = client.Start(ctx, tickets, tickets)
	}
	distinct := map[string]bool{}
	for _, call := range calls {
		reply, err := call.Wait()
		if err != nil {
			panic(err)
		}
		distinct[string(reply)] = true
	}
	fmt.Println(len(distinct), "different tickets")
	// Output: 1000 different tickets
}
