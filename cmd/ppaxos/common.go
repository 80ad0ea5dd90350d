package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

// clusterVariable names the cluster file when no flag does.
const clusterVariable = "PPAXOS_CLUSTER"

var logLevel = choice[string]{value: "info", allowed: []string{"debug", "info", "warn", "error"}}

func init() {
	root.PersistentFlags().Var(&logLevel, "log-level", "the least severe level that is logged")
}

// newLogger returns a logger that writes to standard error.
func newLogger() *zap.Logger {
	level, _ := zapcore.ParseLevel(logLevel.value) // The flag takes only valid levels.
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	return zap.New(zapcore.NewCore(zapcore.NewConsoleEncoder(format), zapcore.Lock(os.Stderr), level))
}

// choice is a flag that takes one of a few words.
type choice[Word ~string] struct {
	value   Word
	allowed []Word
}

func (c *choice[Word]) String() string { return string(c.value) }

func (c *choice[Word]) Type() string {
	words := make([]string, len(c.allowed))
	for i, word := range c.allowed {
		words[i] = string(word)
	}
	return strings.Join(words, "|")
}

func (c *choice[Word]) Set(text string) error {
	if !slices.Contains(c.allowed, Word(text)) {
		return fmt.Errorf("use one of %s", c.Type())
	}
	c.value = Word(text)
	return nil
}

// ioChoice returns an --io flag that is empty until it is given.
func ioChoice() *choice[cluster.IO] {
	return &choice[cluster.IO]{allowed: []cluster.IO{cluster.UDP, cluster.DPDK}}
}

// clusterFile is the --cluster flag.
type clusterFile struct{ path string }

// clusterFlag adds --cluster to a command and its subcommands.
func clusterFlag(cmd *cobra.Command) *clusterFile {
	f := &clusterFile{}
	cmd.PersistentFlags().StringVar(&f.path, "cluster", "", "the cluster `file` (default $"+clusterVariable+")")
	cobra.CheckErr(cmd.MarkPersistentFlagFilename("cluster", "toml"))
	return f
}

func (f *clusterFile) load() (*cluster.Config, error) {
	if f.path = cmp.Or(f.path, os.Getenv(clusterVariable)); f.path == "" {
		return nil, errors.New("name the cluster file with --cluster or $" + clusterVariable)
	}
	return cluster.Load(f.path)
}

// ealArgs returns the arguments after "--".
func ealArgs(cmd *cobra.Command, args []string) []string {
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		return args[dash:]
	}
	return nil
}

// onlyEALArgs is the Args check of a command that takes no arguments before "--".
func onlyEALArgs(cmd *cobra.Command, args []string) error {
	if len(ealArgs(cmd, args)) < len(args) {
		return fmt.Errorf("unexpected argument %q; EAL arguments go after --", args[0])
	}
	return nil
}
