package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// tokenVariable gives the command its fencing token.
const tokenVariable = "PPAXOS_LOCK_TOKEN"

// lockTool is `ppaxos lock`. Its kvTool gives each command of the lock a timeout.
type lockTool struct {
	kvTool
	lease, wait time.Duration
	// patient says that no --wait was given.
	patient bool
}

func init() {
	t := &lockTool{}
	cmd := &cobra.Command{
		Use:   "lock NAME -- COMMAND [ARGUMENT]...",
		Short: "Run a command while holding a lock",
		Long: `Run a command while holding a lock in the key-value store.

The command finds a fencing token, higher than every earlier holder's, in $` + tokenVariable + `.
If the lock may be lost, the command gets SIGTERM, and SIGKILL a tenth of the lease later.

The exit code is the command's own, 1 if the lock was not free within --wait, and 2 if it was lost
or for an error.`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return errors.New("usage: ppaxos " + cmd.Use)
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			t.patient = !cmd.Flags().Changed("wait")
			child := exec.Command(args[1], args[2:]...)
			if child.Err != nil {
				return child.Err
			}
			return t.connected(func() error { return t.run(cmd.Context(), args[0], child) })
		},
	}
	t.file = clusterFlag(cmd)
	cmd.Flags().DurationVar(&t.lease, "lease", 10*time.Second, "how long the lock outlasts a holder that has died")
	cmd.Flags().DurationVar(&t.wait, "wait", 0, "how long to wait for another holder; 0 tries once (default for ever)")
	cmd.Flags().DurationVar(&t.timeout, "timeout", 10*time.Second, "how long to wait for each reply")
	root.AddCommand(cmd)
}

func (t *lockTool) run(ctx context.Context, name string, child *exec.Cmd) error {
	lock, err := t.acquire(ctx, name)
	if err != nil {
		return err
	}
	err = t.supervise(ctx, lock, child)
	if lost := context.Cause(lock.Context()); lost != nil {
		return fmt.Errorf("the command was stopped: %w", lost)
	}
	switch unlocked := lock.Unlock(context.WithoutCancel(ctx)); {
	case errors.Is(unlocked, kv.ErrLockLost):
		return fmt.Errorf("while the command ran, %w", kv.ErrLockLost)
	case unlocked != nil:
		fmt.Fprintln(os.Stderr, "ppaxos: the lock stays taken until its lease ends:", unlocked)
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code := exit.ExitCode()
		if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
			code = 128 + int(status.Signal())
		}
		return &exitError{code: code, err: fmt.Errorf("%s: %w", child.Args[0], err)}
	}
	return err
}

func (t *lockTool) acquire(ctx context.Context, name string) (*kv.Lock, error) {
	if t.wait < 0 {
		return nil, errors.New("--wait must not be negative")
	}
	// The first try is not bounded by --wait, which so tells a lock that is taken from a cluster that is down.
	lock, err := t.store.TryLock(ctx, name, t.lease)
	if !errors.Is(err, kv.ErrLocked) && !errors.Is(err, kv.ErrLockLost) {
		return lock, err
	}
	waiting := ctx
	if !t.patient {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, t.wait)
		defer cancel()
	}
	for waiting.Err() == nil {
		// An outage while waiting is only more waiting.
		if lock, err = t.store.Lock(waiting, name, t.lease); err == nil {
			return lock, nil
		}
		if !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, proposer.ErrOutcomeUnknown) {
			return nil, err
		}
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return nil, answerNo("the lock %.80q has another holder", name)
}

// supervise runs the command to its end. It passes on a request to stop, and keeps the lock meanwhile.
func (t *lockTool) supervise(ctx context.Context, lock *kv.Lock, child *exec.Cmd) error {
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, os.Stdout, os.Stderr
	child.Env = append(os.Environ(), tokenVariable+"="+strconv.FormatInt(lock.Token(), 10))
	// A process group of its own lets signals reach the command's children, but would cut it off from a
	// terminal. The kernel kills the command when the thread that started it ends, as at kill -9.
	grouped := !term.IsTerminal(int(os.Stdin.Fd()))
	child.SysProcAttr = &syscall.SysProcAttr{Setpgid: grouped, Pdeathsig: syscall.SIGKILL}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := child.Start(); err != nil {
		return err
	}
	// An error from either means that the processes have ended already.
	signal := func(signal syscall.Signal) {
		if grouped {
			_ = syscall.Kill(-child.Process.Pid, signal)
		} else {
			_ = child.Process.Signal(signal)
		}
	}
	ended := make(chan error, 1)
	go func() { ended <- child.Wait() }()
	for interrupted := ctx.Done(); ; {
		select {
		case err := <-ended:
			return err
		case <-interrupted:
			signal(syscall.SIGTERM)
			interrupted = nil
		case <-lock.Context().Done():
			signal(syscall.SIGTERM)
			select {
			case err := <-ended:
				signal(syscall.SIGKILL)
				return err
			case <-time.After(t.lease / 10):
				signal(syscall.SIGKILL)
				return <-ended
			}
		}
	}
}
