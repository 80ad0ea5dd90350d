// Command ppaxos runs and operates a Partitioned Paxos cluster.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// root is the top command. Each file of this package adds its own commands to it in init.
var root = &cobra.Command{
	Use:           "ppaxos",
	Short:         "A replicated state machine on Partitioned Paxos",
	SilenceUsage:  true,
	SilenceErrors: true,
}

// exitError ends the process with a chosen code. Any other error gives failureCode, which leaves
// code 1 for a plain "no": a missing key, replicas that differ.
type exitError struct {
	code int
	err  error
}

const failureCode = 2

func (e *exitError) Error() string { return e.err.Error() }
func (e *exitError) Unwrap() error { return e.err }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := profiled(func() error { return root.ExecuteContext(ctx) })
	stop()
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "ppaxos:", err)
	var exit *exitError
	if errors.As(err, &exit) {
		os.Exit(exit.code)
	}
	os.Exit(failureCode)
}
