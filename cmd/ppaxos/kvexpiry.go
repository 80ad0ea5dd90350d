package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvtext"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// lifetimeFlag is --ttl, which is 0 until it is given.
type lifetimeFlag time.Duration

func (f *lifetimeFlag) Type() string { return "duration" }

func (f *lifetimeFlag) String() string {
	if *f == 0 {
		return ""
	}
	return time.Duration(*f).String()
}

func (f *lifetimeFlag) Set(text string) error {
	lifetime, err := kvtext.ParseLifetime(text)
	*f = lifetimeFlag(lifetime)
	return err
}

// putOp sets a key for the lifetime of --ttl, if that was given.
func (t *kvTool) putOp(key string, value []byte) kv.Op {
	if t.lifetime == 0 {
		return kv.Put(key, value)
	}
	return kv.PutFor(key, value, time.Duration(t.lifetime))
}

// withLifetime adds --ttl to a subcommand that sets keys.
func (t *kvTool) withLifetime(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Var(&t.lifetime, "ttl", "expire after this long, such as 30s or 12h (default never)")
	return cmd
}

func (t *kvTool) expire(ctx context.Context, args []string) error {
	var op kv.Op
	if deadline, err := time.Parse(time.RFC3339, args[1]); err == nil {
		op = kv.ExpireAt(args[0], deadline)
	} else if lifetime, err := kvtext.ParseLifetime(args[1]); err == nil {
		op = kv.Expire(args[0], lifetime)
	} else {
		return fmt.Errorf("%w, nor a time such as 2030-01-31T12:00:00Z", err)
	}
	_, results, err := t.store.Txn(ctx, kv.Txn{Then: []kv.Op{op}})
	return noIfMissing(args[0], err == nil && results[0].Found, err)
}

func (t *kvTool) persist(ctx context.Context, args []string) error {
	found, err := t.store.Persist(ctx, args[0])
	return noIfMissing(args[0], found, err)
}

func (t *kvTool) ttl(ctx context.Context, args []string) error {
	left, found, err := t.store.Lifetime(ctx, args[0])
	if err := noIfMissing(args[0], found, err); err != nil {
		return err
	}
	return emit(kvtext.Lifetime(left) + "\n")
}

func noIfMissing(key string, found bool, err error) error {
	if err == nil && !found {
		return answerNo("no key %.80q", key)
	}
	return err
}
