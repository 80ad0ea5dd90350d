package kv_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/inprocess"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// connect starts a cluster for one example. A program gets its cluster.Config from cluster.Load.
func connect() (ctx context.Context, store *kv.Client, stop func()) {
	running, err := inprocess.Start(inprocess.Options{Machine: kvcmd.Machine{}})
	check(err)
	client, err := proposer.Dial(running.Config)
	check(err)
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	return ctx, kv.New(client), func() {
		cancel()
		check(errors.Join(client.Close(), running.Stop()))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx, store, stop := connect()
	defer stop()

	check(store.Put(ctx, "colour", []byte("green")))
	value, found, err := store.Get(ctx, "colour")
	check(err)
	fmt.Println(string(value), found)

	_, err = store.Increment(ctx, "colour", 1)
	fmt.Println(errors.Is(err, kv.ErrNotInteger), errors.Is(err, proposer.ErrNotRun))
	// Output:
	// green true
	// true true
}

func ExampleClient_Txn() {
	ctx, store, stop := connect()
	defer stop()

	for _, buyer := range []string{"first", "second"} {
		held, results, err := store.Txn(ctx, kv.Txn{
			If:   []kv.Condition{kv.Absent("seat:12")},
			Then: []kv.Op{kv.Put("seat:12", []byte(buyer)), kv.Increment("sold", 1)},
			Else: []kv.Op{kv.Get("seat:12")},
		})
		check(err)
		if held {
			fmt.Println("seats sold:", results[1].Sum)
		} else {
			fmt.Printf("taken by the %s buyer\n", results[0].Value)
		}
	}
	// Output:
	// seats sold: 1
	// taken by the first buyer
}

func ExampleClient_Scan() {
	ctx, store, stop := connect()
	defer stop()

	check(store.MultiPut(ctx, map[string][]byte{"job:1": []byte("done"), "job:2": []byte("running"), "job:3": []byte("new"), "lock": nil}))
	for start := ""; ; {
		page, err := store.Scan(ctx, "job:", start, 2)
		check(err)
		for _, entry := range page.Entries {
			fmt.Println(entry.Key, string(entry.Value))
		}
		if start = page.Next; start == "" {
			break
		}
	}
	// Output:
	// job:1 done
	// job:2 running
	// job:3 new
}

func ExampleClient_Lock() {
	ctx, store, stop := connect()
	defer stop()

	first, err := store.Lock(ctx, "report", time.Minute)
	check(err)
	_, err = store.TryLock(ctx, "report", time.Minute)
	fmt.Println(errors.Is(err, kv.ErrLocked))

	// Work under the lock's context stops if the lock may be lost.
	check(store.PutFor(first.Context(), "draft", []byte("text"), time.Hour))
	check(first.Unlock(ctx))

	second, err := store.Lock(ctx, "report", time.Minute)
	check(err)
	fmt.Println(second.Token() > first.Token())
	check(second.Unlock(ctx))
	// Output:
	// true
	// true
}
