package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
)

// setup is a kind of cluster: where its data is, and the flags of `ppaxos dev`.
type setup struct {
	on    medium
	flags string
}

func (s setup) String() string { return fmt.Sprintf("dev %s on %s", s.flags, s.on) }

// running is a cluster under `ppaxos dev`.
type running struct {
	lab    *lab
	file   string
	config *cluster.Config
	pids   map[string]int
}

// onCluster makes a trial that measures a new cluster each time.
func onCluster(s setup, name string, measure func(context.Context, *running) (figures, error)) trial {
	return trial{fmt.Sprintf("%v: %s", s, name), func(ctx context.Context, l *lab) (got figures, err error) {
		err = l.inScratch(s.on, func(dir string) error {
			return l.withDev(ctx, dir, s, func(c *running) (err error) {
				got, err = measure(ctx, c)
				return err
			})
		})
		return got, err
	}}
}

func (l *lab) withDev(ctx context.Context, dir string, s setup, use func(*running) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	dev := command(ctx, l.ppaxos, append([]string{"dev", "--dir", dir, "--base-port", strconv.Itoa(l.basePort)}, strings.Fields(s.flags)...)...)
	var complaints bytes.Buffer
	dev.Stderr = &complaints
	output, err := dev.StdoutPipe()
	if err != nil {
		return err
	}
	if err := dev.Start(); err != nil {
		return err
	}
	c, err := l.awaitReady(dir, output)
	if err == nil {
		err = use(c)
	}
	stop()
	_ = dev.Wait() // It reports the stop.
	if err != nil {
		return fmt.Errorf("%w\n%s", err, complaints.Bytes())
	}
	return nil
}

func (l *lab) awaitReady(dir string, output io.Reader) (c *running, err error) {
	for lines := bufio.NewScanner(output); !strings.HasPrefix(lines.Text(), "ready"); {
		if !lines.Scan() {
			return nil, errors.New("ppaxos dev ended before it was ready")
		}
	}
	c = &running{lab: l, file: filepath.Join(dir, "cluster.toml"), pids: map[string]int{}}
	if c.config, err = cluster.Load(c.file); err != nil {
		return nil, err
	}
	for _, node := range c.config.Nodes()[:len(c.config.Switches)+len(c.config.Replicas)] {
		text, err := os.ReadFile(filepath.Join(dir, "run", node.Name+".pid"))
		if err != nil {
			return nil, err
		}
		if c.pids[node.Name], err = strconv.Atoi(strings.TrimSpace(string(text))); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// tryBench runs `ppaxos bench`. The flags override the lab's timing.
func (c *running) tryBench(ctx context.Context, flags string) (*loadgen.Summary, error) {
	args := slices.Concat([]string{"bench", "--json", "--cluster", c.file}, c.lab.timing(), strings.Fields(flags))
	var summary loadgen.Summary
	return &summary, decodeOutput(command(ctx, c.lab.ppaxos, args...), &summary)
}

// bench is tryBench for a run in which no command may fail.
func (c *running) bench(ctx context.Context, flags string) (*loadgen.Summary, error) {
	summary, err := c.tryBench(ctx, flags)
	if err == nil && summary.Errors > 0 {
		err = fmt.Errorf("bench %s had %d errors; the first: %s", flags, summary.Errors, summary.FirstError)
	}
	return summary, err
}

// memory returns a line of /proc/PID/status, in MiB, for each node whose name has the prefix.
func (c *running) memory(line, prefix string) (sizes []float64, err error) {
	for name, pid := range c.pids {
		if !strings.HasPrefix(name, prefix) {
			continue
		}
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		if err != nil {
			return nil, fmt.Errorf("%s has ended: %w", name, err)
		}
		value, _ := field(status, line)
		kibibytes, err := strconv.ParseFloat(strings.TrimSuffix(value, " kB"), 64)
		if err != nil {
			return nil, fmt.Errorf("%s of %s: %w", line, name, err)
		}
		sizes = append(sizes, kibibytes/1024)
	}
	return sizes, nil
}

// cpuTimes returns how long each node's threads have run. The scheduler counts nanoseconds, where
// /proc/PID/stat has ticks too coarse for an idle node.
func (c *running) cpuTimes() (map[string]time.Duration, error) {
	times := map[string]time.Duration{}
	for name, pid := range c.pids {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid)) // The pattern is well formed.
		for _, thread := range threads {
			if text, err := os.ReadFile(thread); err == nil {
				ran, _, _ := strings.Cut(string(text), " ")
				nanoseconds, _ := strconv.ParseInt(ran, 10, 64)
				times[name] += time.Duration(nanoseconds)
			}
		}
		if times[name] == 0 {
			return nil, fmt.Errorf("%s has ended, or the kernel keeps no schedstat", name)
		}
	}
	return times, nil
}
