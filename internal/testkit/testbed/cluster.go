package testbed

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

// Cluster is a local cluster under `ppaxos dev`.
type Cluster struct {
	// Dir is the --dir of `ppaxos dev`, and File the cluster file in it.
	Dir, File string
	// BasePort starts a block from FreePorts. The nodes take no more than its first half.
	BasePort int
	// Config and Dev are set by Start.
	Config *cluster.Config
	Dev    *Process

	t testing.TB
	// pids has the nodes that dev started, and restarted those that the test started itself.
	pids      map[string]int
	restarted map[string]*Process
}

// NewCluster picks a directory and ports, and starts nothing.
func NewCluster(t testing.TB) *Cluster {
	t.Helper()
	dir := t.TempDir()
	return &Cluster{Dir: dir, File: filepath.Join(dir, "cluster.toml"), BasePort: FreePorts(t), t: t}
}

// StartDev starts a new cluster with the given flags of `ppaxos dev`, and waits until it is ready.
func StartDev(t testing.TB, flags ...string) *Cluster {
	t.Helper()
	c := NewCluster(t)
	c.Start(flags...)
	return c
}

// Start runs `ppaxos dev` on the directory, for the first time or again, and waits until it is ready.
func (c *Cluster) Start(flags ...string) {
	c.t.Helper()
	args := append([]string{"dev", "--dir", c.Dir, "--base-port", strconv.Itoa(c.BasePort)}, flags...)
	dev, pids := Start(c.t, Binary(c.t), args...), map[string]int{}
	c.Dev, c.pids, c.restarted = dev, pids, map[string]*Process{}
	c.t.Cleanup(func() {
		if dev == c.Dev {
			c.finish()
		}
	})
	dev.WaitForOutput("ready cluster=")
	var err error
	c.Config, err = cluster.Load(c.File)
	Must(c.t, err)
	files, err := filepath.Glob(filepath.Join(c.Dir, "run", "*.pid"))
	Must(c.t, err)
	for _, file := range files {
		text, err := os.ReadFile(file)
		Must(c.t, err)
		pids[strings.TrimSuffix(filepath.Base(file), ".pid")], err = strconv.Atoi(strings.TrimSpace(string(text)))
		Must(c.t, err)
	}
}

// finish fails the test if a node crashed, which the others may well have hidden from the clients.
func (c *Cluster) finish() {
	c.KillAll()
	files, _ := filepath.Glob(filepath.Join(c.Dir, "log", "*.log"))
	logs := map[string]string{}
	for _, file := range files {
		name := strings.TrimSuffix(filepath.Base(file), ".log")
		logs[name] = c.Log(name)
		if strings.Contains(logs[name], "\ngoroutine ") || strings.Contains(logs[name], "DATA RACE") {
			c.t.Errorf("%s crashed or raced:\n%s", name, logs[name][:min(len(logs[name]), 16<<10)])
		}
	}
	if c.t.Failed() {
		for name, log := range logs {
			c.t.Logf("log of %s:\n%s", name, tail(log))
		}
	}
}

// Background starts a ppaxos command with this cluster's --cluster flag.
func (c *Cluster) Background(args ...string) *Process {
	c.t.Helper()
	// The flag goes after the command's name, and so before any "--".
	return Start(c.t, Binary(c.t), append([]string{args[0], "--cluster=" + c.File}, args[1:]...)...)
}

// Run runs a ppaxos command against the cluster.
func (c *Cluster) Run(args ...string) Result {
	c.t.Helper()
	return c.Background(args...).Wait()
}

// MustRun runs a ppaxos command against the cluster, requires exit code 0 and returns its standard output.
func (c *Cluster) MustRun(args ...string) string {
	c.t.Helper()
	return c.Background(args...).MustSucceed()
}

// Pid returns the id of a node's latest process.
func (c *Cluster) Pid(name string) int {
	c.t.Helper()
	if process := c.restarted[name]; process != nil {
		return process.Pid()
	}
	if c.pids[name] == 0 {
		c.t.Fatalf("no process is called %s", name)
	}
	return c.pids[name]
}

// Log returns what a node has logged, under dev and in its latest start by the test.
func (c *Cluster) Log(name string) string {
	c.t.Helper()
	text, err := os.ReadFile(filepath.Join(c.Dir, "log", name+".log"))
	Must(c.t, err)
	if process := c.restarted[name]; process != nil {
		return string(text) + process.Stderr()
	}
	return string(text)
}

// Kill ends a node with SIGKILL and waits until it is gone.
func (c *Cluster) Kill(name string) {
	c.t.Helper()
	c.End(name, syscall.SIGKILL)
}

// End sends a node a signal that ends it, and waits until it is gone.
func (c *Cluster) End(name string, signal syscall.Signal) {
	c.t.Helper()
	if process := c.restarted[name]; process != nil {
		process.Signal(signal)
		process.Wait()
		return
	}
	Must(c.t, syscall.Kill(c.Pid(name), signal))
	c.waitGone(name)
}

// StartNode starts a node that is not running, outside dev, and does not wait for it.
func (c *Cluster) StartNode(name string, flags ...string) *Process {
	c.t.Helper()
	role := "switch"
	if _, err := c.Config.Replica(name); err == nil {
		role = "replica"
	}
	c.restarted[name] = c.Background(append([]string{role, "--name", name}, flags...)...)
	return c.restarted[name]
}

// KillAll ends dev and every node at once with SIGKILL, and waits until they are gone.
func (c *Cluster) KillAll() {
	c.t.Helper()
	// The kernel kills the nodes of dev with it.
	c.Dev.Kill()
	for _, process := range c.restarted {
		process.Kill()
	}
	for name := range c.pids {
		c.waitGone(name)
	}
}

// waitGone waits until a node of dev has released its sockets and files, which is when its last
// thread has ended. An orphan may then stay a zombie.
func (c *Cluster) waitGone(name string) {
	c.t.Helper()
	Eventually(c.t, name+" to end", func() error {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", c.pids[name]))
		if err != nil || bytes.Contains(status, []byte("State:\tZ")) && bytes.Contains(status, []byte("Threads:\t1\n")) {
			return nil
		}
		return errors.New("it still runs")
	})
	delete(c.pids, name)
}
