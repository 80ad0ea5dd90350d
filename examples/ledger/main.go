// Command ledger replicates accounts, and transfers between them, with the ppaxos library.
// docs/library.md in the ppaxos repository shows how to run it.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"syscall"
	"time"
	"unicode/utf8"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/replica"
)

const usage = `usage: ledger [flags] replica NAME
       ledger [flags] open ACCOUNT AMOUNT | transfer FROM TO AMOUNT | balance ACCOUNT | total`

var (
	clusterFile = flag.String("cluster", "cluster.toml", "the cluster `file`")
	join        = flag.Bool("join", false, "rebuild a replica's missing data from the others")
	timeout     = flag.Duration("timeout", 10*time.Second, "how long a command may take")
)

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := start(ctx, flag.Args())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "ledger:", err)
		os.Exit(1)
	}
}

func start(ctx context.Context, args []string) error {
	if len(args) == 0 {
		return errors.New(usage)
	}
	config, err := cluster.Load(*clusterFile)
	if err != nil {
		return err
	}
	if config.App != "ledger" {
		return fmt.Errorf("%s is a cluster of the app %q, not of the ledger", *clusterFile, config.App)
	}
	if len(args) == 2 && args[0] == "replica" {
		return serve(ctx, config, args[1])
	}
	parsed, err := parse(args[0], args[1:])
	if err != nil {
		return err
	}
	client, err := proposer.Dial(config)
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	ctx, cancel := context.WithTimeout(ctx, *timeout)
	defer cancel()
	amount, err := submit(ctx, client, parsed)
	if err == nil {
		fmt.Println(amount)
	}
	return err
}

func serve(ctx context.Context, config *cluster.Config, name string) error {
	log, err := zap.NewProduction(zap.AddStacktrace(zap.PanicLevel))
	if err != nil {
		return err
	}
	return replica.Run(ctx, replica.Config{Cluster: config, Name: name, Machine: ledger{}, Join: *join, Log: log})
}

func parse(action string, args []string) (c command, err error) {
	if want, known := map[string]int{"open": 2, "transfer": 3, "balance": 1, "total": 0}[action]; !known || len(args) != want {
		return c, errors.New(usage)
	}
	if slices.ContainsFunc(args, func(arg string) bool { return !utf8.ValidString(arg) }) {
		return c, errors.New("an account's name must be UTF-8")
	}
	c = command{Action: action, Accounts: args}
	if last := len(args) - 1; last > 0 {
		c.Accounts = args[:last]
		if c.Amount, err = strconv.ParseUint(args[last], 10, 64); err != nil {
			return c, fmt.Errorf("the amount %q is not a whole number", args[last])
		}
	}
	return c, nil
}

func submit(ctx context.Context, client *proposer.Client, c command) (uint64, error) {
	encoded, err := json.Marshal(c)
	if err != nil {
		return 0, err
	}
	// The keys tell the proposer which partitions the command needs.
	var keys [][]byte
	for _, account := range c.Accounts {
		keys = append(keys, []byte(account))
	}
	reply, err := client.Submit(ctx, encoded, keys...)
	switch {
	case errors.Is(err, proposer.ErrOutcomeUnknown):
		return 0, fmt.Errorf("%w; check the balances before you try again", err)
	case err != nil:
		return 0, fmt.Errorf("%w; it is safe to try again", err)
	}
	var result answer
	if err := json.Unmarshal(reply, &result); err != nil {
		return 0, fmt.Errorf("the reply is not a ledger's: %w", err)
	}
	if result.Refusal != "" {
		return 0, errors.New(result.Refusal)
	}
	return result.Amount, nil
}
