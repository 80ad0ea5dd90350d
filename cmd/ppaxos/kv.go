package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvtext"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// kvTool is what the subcommands of `ppaxos kv` share.
type kvTool struct {
	file     *clusterFile
	timeout  time.Duration
	lifetime lifetimeFlag
	submit   *proposer.Client
	store    *kv.Client
}

// kvAction is the work of one subcommand.
type kvAction func(ctx context.Context, args []string) error

func init() {
	cmd := &cobra.Command{
		Use:   "kv",
		Short: "Read and write the key-value store",
		Long: `Read and write the key-value store.

The exit code is 0 for success, 1 for a missing key or a condition that does not hold, and 2 for
an error. Put -- before arguments that start with a dash.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	t := &kvTool{file: clusterFlag(cmd)}
	cmd.PersistentFlags().DurationVar(&t.timeout, "timeout", 10*time.Second, "how long to wait for each reply")
	txn := t.command("txn", "Run the transaction on standard input", 0, 0, t.txn)
	txn.Long = txn.Short + ". Each line is one of:\n\n" + kvtext.Grammar
	cmd.AddCommand(
		t.getCommand(),
		t.withLifetime(t.command("put KEY [VALUE]", "Set a key, to standard input if no value is given", 1, 2, t.put)),
		t.command("del KEY...", "Remove keys at one instant, and print how many existed", 1, -1, t.del),
		t.command("incr KEY [DELTA]", "Add to an integer, 1 by default, and print the sum", 1, 2, t.incr),
		t.withLifetime(t.casCommand()),
		t.command("mget KEY...", "Print keys and their values, read at one instant", 1, -1, t.mget),
		t.command("mput KEY VALUE [KEY VALUE]...", "Set keys at one instant", 2, -1, t.mput),
		t.command("expire KEY {LIFETIME | TIME}", "Have a key expire after a lifetime such as 30s, or at a time in RFC 3339", 2, 2, t.expire),
		t.command("persist KEY", "Have a key never expire", 1, 1, t.persist),
		t.command("ttl KEY", "Print how long a key has left, or \"never\"", 1, 1, t.ttl),
		txn,
		t.scanCommand(),
	)
	root.AddCommand(cmd)
}

// command makes a subcommand that takes from least to most arguments, or any more if most is -1.
func (t *kvTool) command(use, short string, least, most int, action kvAction) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) < least || (most >= 0 && len(args) > most) {
				return errors.New("usage: ppaxos kv " + use)
			}
			return t.connected(func() error { return action(cmd.Context(), args) })
		},
	}
}

// connected does work while t.store is open.
func (t *kvTool) connected(work func() error) error {
	if t.timeout <= 0 {
		return errors.New("--timeout must be positive")
	}
	config, err := t.file.load()
	if err != nil {
		return err
	}
	if t.submit, err = proposer.Dial(config); err != nil {
		return err
	}
	t.store = kv.New(t)
	return errors.Join(work(), t.submit.Close())
}

// Submit gives each command the timeout, which so does not run while standard input is read.
func (t *kvTool) Submit(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	reply, err := t.submit.Submit(ctx, command, keys...)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no reply within %s (see `ppaxos status`): %w", t.timeout, err)
	}
	return reply, err
}

func (t *kvTool) getCommand() *cobra.Command {
	var raw bool
	cmd := t.command("get KEY", "Print a key's value", 1, 1, func(ctx context.Context, args []string) error {
		value, found, err := t.store.Get(ctx, args[0])
		switch {
		case err != nil:
			return err
		case !found:
			return answerNo("no key %.80q", args[0])
		case raw:
			return emit(string(value))
		case term.IsTerminal(int(os.Stdout.Fd())):
			return emit(kvtext.ForTerminal(string(value)) + "\n")
		default:
			return emit(string(value) + "\n")
		}
	})
	cmd.Flags().BoolVar(&raw, "raw", false, "write exactly the value's bytes, with no newline and no escapes on a terminal")
	return cmd
}

func (t *kvTool) put(ctx context.Context, args []string) error {
	value, err := valueOrInput(ctx, args[1:])
	if err != nil {
		return err
	}
	if t.lifetime != 0 {
		return t.store.PutFor(ctx, args[0], value, time.Duration(t.lifetime))
	}
	return t.store.Put(ctx, args[0], value)
}

func (t *kvTool) del(ctx context.Context, keys []string) error {
	var txn kv.Txn
	for _, key := range keys {
		txn.Then = append(txn.Then, kv.Delete(key))
	}
	_, results, err := t.store.Txn(ctx, txn)
	if err != nil {
		return err
	}
	existed := 0
	for _, result := range results {
		if result.Found {
			existed++
		}
	}
	return emit(fmt.Sprintln(existed))
}

func (t *kvTool) incr(ctx context.Context, args []string) error {
	delta, err := strconv.ParseInt(append(args, "1")[1], 10, 64)
	if err != nil {
		return fmt.Errorf("the delta %.40q is not a 64-bit integer", args[1])
	}
	sum, err := t.store.Increment(ctx, args[0], delta)
	if err != nil {
		return err
	}
	return emit(fmt.Sprintln(sum))
}

func (t *kvTool) casCommand() *cobra.Command {
	var absent bool
	const use = "cas KEY {OLD | --absent} [VALUE]"
	cmd := t.command(use, "Set a key only if it has the old value, or is missing", 1, 3, func(ctx context.Context, args []string) error {
		key, rest, condition := args[0], args[1:], kv.Absent(args[0])
		switch {
		case !absent && len(rest) > 0:
			condition, rest = kv.Equals(key, []byte(rest[0])), rest[1:]
		case !absent || len(rest) > 1:
			return errors.New("usage: ppaxos kv " + use)
		}
		value, err := valueOrInput(ctx, rest)
		if err != nil {
			return err
		}
		held, _, err := t.store.Txn(ctx, kv.Txn{If: []kv.Condition{condition}, Then: []kv.Op{t.putOp(key, value)}})
		if err == nil && !held {
			return answerNo("%.80q is not as expected, and was left alone", key)
		}
		return err
	})
	cmd.Flags().BoolVar(&absent, "absent", false, "expect the key to be missing")
	return cmd
}

func (t *kvTool) mget(ctx context.Context, keys []string) error {
	values, err := t.store.MultiGet(ctx, keys...)
	if err != nil {
		return err
	}
	var missing error
	for _, key := range keys {
		value, found := values[key]
		if !found {
			missing = answerNo("no key %.80q", key)
		}
		if err := emit(kvtext.Line(key, value, found)); err != nil {
			return err
		}
	}
	return missing
}

func (t *kvTool) mput(ctx context.Context, args []string) error {
	if len(args)%2 != 0 {
		return fmt.Errorf("the key %.80q has no value", args[len(args)-1])
	}
	values := map[string][]byte{}
	for i := 0; i < len(args); i += 2 {
		values[args[i]] = []byte(args[i+1])
	}
	return t.store.MultiPut(ctx, values)
}

func (t *kvTool) txn(ctx context.Context, _ []string) error {
	// An escape makes four characters of a byte.
	text, err := readInput(ctx, 8*proposer.MaxCommand)
	if err != nil {
		return err
	}
	script, err := kvtext.ParseScript(string(text))
	if err != nil {
		return err
	}
	held, results, err := t.store.Txn(ctx, script.Txn)
	if err != nil {
		return err
	}
	if err := emit(script.Report(held, results)); err != nil || held {
		return err
	}
	return answerNo("a condition does not hold")
}

func (t *kvTool) scanCommand() *cobra.Command {
	var start string
	var limit uint
	cmd := t.command("scan [PREFIX]", "Print keys and their values in order", 0, 1, func(ctx context.Context, args []string) error {
		for left := int(limit); ; {
			page, err := t.store.Scan(ctx, append(args, "")[0], start, left)
			if err != nil {
				return err
			}
			for _, entry := range page.Entries {
				if err := emit(kvtext.Line(entry.Key, entry.Value, true)); err != nil {
					return err
				}
			}
			if start, left = page.Next, left-len(page.Entries); start == "" {
				return nil
			}
			if left == 0 {
				fmt.Fprintln(os.Stderr, "more from --start", kvtext.Word(start))
				return nil
			}
		}
	})
	cmd.Flags().StringVar(&start, "start", "", "begin at this `key`")
	cmd.Flags().UintVar(&limit, "limit", 0, "stop after this many keys (default all)")
	return cmd
}

func answerNo(format string, args ...any) error {
	return &exitError{code: 1, err: fmt.Errorf(format, args...)}
}

// emit writes to standard output, which may be a file on a full disk.
func emit(text string) error {
	_, err := os.Stdout.WriteString(text)
	return err
}

func valueOrInput(ctx context.Context, args []string) ([]byte, error) {
	if len(args) > 0 {
		return []byte(args[0]), nil
	}
	return readInput(ctx, kv.MaxValue)
}

// readInput reads all of standard input, unless a signal ends ctx first.
func readInput(ctx context.Context, limit int64) ([]byte, error) {
	if term.IsTerminal(int(os.Stdin.Fd())) {
		fmt.Fprintln(os.Stderr, "reading standard input; end it with Ctrl-D")
	}
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		if data, err = io.ReadAll(io.LimitReader(os.Stdin, limit+1)); int64(len(data)) > limit {
			err = fmt.Errorf("standard input is longer than %d bytes; nothing was written", limit)
		}
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}
