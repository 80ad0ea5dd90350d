// Package dev runs a whole cluster on one machine, as separate processes.
package dev

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// startLimit bounds the wait for a cluster to serve. It allows for the recovery of large stores.
const startLimit = 2 * time.Minute

// Options mirror the flags of `ppaxos dev`. A zero or nil one keeps the value of the cluster in Dir,
// or else takes the default.
type Options struct {
	// Program is the ppaxos binary, and LogLevel the --log-level of its nodes.
	Program, LogLevel string
	Dir               string
	// RESP is the address of a Redis gateway to run as well.
	RESP string
	// Join names the replicas that may rebuild missing data.
	Join []string

	// These are fixed when the cluster is made.
	App                                 string
	Durability                          cluster.Durability
	Partitions, RingSize, MaxValue, MTU int
	FirstInstance                       uint64
	Colocate, Router, Encrypt           bool

	// These may differ at each start.
	IO                cluster.IO
	BasePort, Workers int
	RXCores, TXCores  *int
	BusyPoll          *bool
}

func (o *Options) file() string   { return filepath.Join(o.Dir, "cluster.toml") }
func (o *Options) runDir() string { return filepath.Join(o.Dir, "run") }
func (o *Options) logDir() string { return filepath.Join(o.Dir, "log") }

// Run starts the cluster, reports on it to out, and stops it when ctx ends.
func Run(ctx context.Context, options Options, out io.Writer) (err error) {
	if options.Dir == "" {
		return errors.New("--dir is empty")
	}
	if options.Dir, err = filepath.Abs(options.Dir); err != nil {
		return err
	}
	lock, err := claim(options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	config, err := prepare(options)
	if err != nil {
		return err
	}
	if err := credentials.Generate(config.Credentials, config); err != nil {
		return err
	}

	nodes := newSupervisor(options)
	defer func() { err = errors.Join(err, nodes.stop()) }()
	if err := start(ctx, nodes, config, options); err != nil || ctx.Err() != nil {
		return err
	}
	fmt.Fprintf(out, "ready cluster=%s io=%s app=%s durability=%s partitions=%d", options.file(),
		config.Replicas[0].IO, config.App, config.Durability, config.Partitions)
	if options.RESP != "" {
		fmt.Fprintf(out, " resp=%s", options.RESP)
	}
	fmt.Fprintln(out)
	return nodes.watch(ctx, out)
}

// claim makes the directories, keeps a second `ppaxos dev` out of them and clears old process ids.
func claim(options Options) (io.Closer, error) {
	if err := errors.Join(os.MkdirAll(options.runDir(), 0o755), os.MkdirAll(options.logDir(), 0o755)); err != nil {
		return nil, err
	}
	lock, err := os.Open(options.runDir())
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("another `ppaxos dev` is using %s: %w", options.Dir, err), lock.Close())
	}
	names, err := lock.Readdirnames(0)
	for _, name := range names {
		if filepath.Ext(name) == pidExtension {
			err = errors.Join(err, os.Remove(filepath.Join(options.runDir(), name)))
		}
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// start returns when the cluster serves or ctx has ended, or with the reason why it will not serve.
func start(ctx context.Context, nodes *supervisor, config *cluster.Config, options Options) error {
	for _, node := range config.Switches {
		if err := nodes.start(node.Name, "switch", "--name", node.Name); err != nil {
			return err
		}
	}
	for _, node := range config.Replicas {
		args := []string{"replica", "--name", node.Name}
		if slices.Contains(options.Join, node.Name) {
			args = append(args, "--join")
		}
		if err := nodes.start(node.Name, args...); err != nil {
			return err
		}
	}
	err := nodes.await(ctx, func(ctx context.Context) error { return admin.WaitReady(ctx, config) })
	if err != nil || ctx.Err() != nil || options.RESP == "" {
		return err
	}
	// Were the address taken, whoever has it would pass for the gateway.
	if probe, err := net.Listen("tcp", options.RESP); err != nil || probe.Close() != nil {
		return fmt.Errorf("--resp: %w", err)
	}
	if err := nodes.start("gateway", "gateway", "--listen", options.RESP); err != nil {
		return err
	}
	return nodes.await(ctx, func(ctx context.Context) error { return waitListening(ctx, options.RESP) })
}

func waitListening(ctx context.Context, address string) error {
	for {
		connection, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err == nil {
			return connection.Close()
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("the gateway does not listen: %w", err)
		}
	}
}
