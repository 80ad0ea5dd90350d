package replica_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/inprocess"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/replica"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// registry gives each name to its first claimant. A command is "NAME CLAIMANT", and the reply is
// the name's owner.
type registry struct{}

func (registry) Apply(tx state.Tx, command, reply []byte) []byte {
	name, claimant, _ := bytes.Cut(command, []byte(" "))
	if owner, taken := tx.Get(name); taken {
		return append(reply, owner...)
	}
	tx.Put(name, claimant)
	return append(reply, claimant...)
}

func ExampleStateMachine() {
	// This runs a switch and a replica in this process. The example of Run shows a real replica.
	running, err := inprocess.Start(inprocess.Options{Machine: registry{}})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = running.Stop() }()
	client, err := proposer.Dial(running.Config)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = client.Close() }()

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for _, claimant := range []string{"host-a", "host-b"} {
		// The command names its key, which picks the partition.
		owner, err := client.Submit(ctx, []byte("scheduler "+claimant), []byte("scheduler"))
		fmt.Println(string(owner), err)
	}
	// Output:
	// host-a <nil>
	// host-a <nil>
}

func ExampleRun() {
	config, err := cluster.Load("cluster.toml")
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := replica.Run(ctx, replica.Config{Cluster: config, Name: "replica0", Machine: registry{}}); err != nil {
		log.Fatal(err)
	}
}
