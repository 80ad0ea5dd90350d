package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestLogsLapTheirRingsAndCrossTwoToThe32(t *testing.T) {
	const ring, laps, wrap = 64, 10, uint64(1) << 32
	onBothBackEnds(t, func(t *testing.T, io string) {
		c := testbed.StartDev(t, "--io", io, "--partitions", "2", "--ring-size", strconv.Itoa(ring),
			"--first-instance", strconv.FormatUint(wrap-laps*ring, 10))
		load := startLedger(t, c)
		requireCleanBench(t, c.MustRun("bench", "--json", "--duration", "300ms", "--warmup", "0s", "--in-flight", "256", "--batch", "1"))
		observe(t, c).waitStatus("replica1", "to pass 2^32", func(status admin.NodeStatus) bool {
			return min(status.Replica.Logs[0].Applied, status.Replica.Logs[1].Applied) > wrap+laps*ring
		})
		load.halt()
		c.KillAll()
		c.Start()
		load.resume()
		c.MustRun("verify")
	})
}

func TestSeparateRXAndTXLoopsWithMorePartitionsThanWorkers(t *testing.T) {
	onBothBackEnds(t, func(t *testing.T, io string) {
		c := testbed.StartDev(t, "--io", io, "--colocate", "--partitions", "5", "--workers", "2", "--rx-cores", "2", "--tx-cores", "2")
		startLedger(t, c).advance(50)
		requireCleanBench(t, c.MustRun("bench", "--json", "--duration", "300ms", "--warmup", "0s", "--in-flight", "256", "--multi", "0.05"))
		c.MustRun("verify")
		nodes := observe(t, c)
		page, err := nodes.client.Get(t.Context(), "replica0", "/metrics")
		testbed.Must(t, err)
		for _, name := range []string{"rx0-worker1", "rx1-worker0", "rx1-control", "worker0-tx0", "worker1-tx1"} {
			if !strings.Contains(string(page), fmt.Sprintf("ppaxos_rings_depth{ring=%q}", name)) {
				t.Errorf("the metrics lack the ring %s", name)
			}
		}
		if nodes.sum("replica0", "ppaxos_apply_seconds_count") == 0 || nodes.sum("leader0", "ppaxos_fsync_seconds_count") == 0 {
			t.Error("the metrics show no apply or no fsync")
		}
		c.Dev.Signal(unix.SIGTERM)
		c.Dev.MustSucceed()
	})
}

func TestOnlyPollLoopsArePinned(t *testing.T) {
	var all unix.CPUSet
	testbed.Must(t, unix.SchedGetaffinity(0, &all))
	if all.Count() < 2 {
		t.Fatal("this test needs two CPUs")
	}
	cpu := 0
	for !all.IsSet(cpu) {
		cpu++
	}
	c := testbed.StartDev(t, "--io", "dpdk", "--colocate", "--partitions", "2")
	c.Kill("replica0")
	node := &c.Config.Replicas[0]
	eal := append(slices.Clone(node.EAL), "--lcores", fmt.Sprintf("0@%d", cpu))
	replica := c.StartNode("replica0", append([]string{"--"}, eal...)...)
	waitHealed(t, c)
	startLedger(t, c).advance(50)
	c.MustRun("verify")

	tasks, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", replica.Pid()))
	testbed.Must(t, err)
	var pinned, free []string
	for _, task := range tasks {
		var cpus unix.CPUSet
		id, _ := strconv.Atoi(filepath.Base(task))
		name, err := os.ReadFile(filepath.Join(task, "comm"))
		if err != nil || unix.SchedGetaffinity(id, &cpus) != nil {
			continue // The thread has ended.
		}
		if cpus.Count() == 1 && cpus.IsSet(cpu) {
			pinned = append(pinned, strings.TrimSpace(string(name)))
		} else {
			free = append(free, strings.TrimSpace(string(name)))
		}
	}
	isRocksDB := func(name string) bool { return strings.HasPrefix(name, "rocksdb:") }
	if len(pinned) != node.Loops() || slices.ContainsFunc(pinned, isRocksDB) || !slices.ContainsFunc(free, isRocksDB) {
		t.Errorf("with %d poll loops the threads pinned to the polling CPU are %q, and the others %q", node.Loops(), pinned, free)
	}
}

// badPackets returns a packet for each reason to drop one. The sender is no member.
func badPackets(id uint32, kind wire.Type) map[string][]byte {
	build := func(change func(*wire.Header)) []byte {
		header := wire.Header{Type: kind, Cluster: id, Epoch: 1}
		change(&header)
		return header.Build(new(packet.Outbox), []byte("value"))
	}
	valid := func() []byte { return build(func(*wire.Header) {}) }
	future := valid()
	future[0]++
	return map[string][]byte{
		"truncated":       valid()[:wire.HeaderSize+1],
		"padded":          append(valid(), 0),
		"wrong_version":   future,
		"foreign_cluster": build(func(h *wire.Header) { h.Cluster++ }),
		"unknown_type":    build(func(h *wire.Header) { h.Type = 200 }),
		"unknown_log":     build(func(h *wire.Header) { h.Log = 999 }),
		"stranger":        valid(),
	}
}

func TestBadPacketsAreCountedAndDropped(t *testing.T) {
	onBothBackEnds(t, func(t *testing.T, io string) {
		c := testbed.StartDev(t, "--io", io, "--colocate", "--partitions", "3", "--workers", "2")
		load, nodes := startLedger(t, c), observe(t, c)
		for _, node := range admin.Servers(c.Config)[:3] {
			socket, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(node.Address))
			testbed.Must(t, err)
			kind := wire.Trim
			if strings.HasPrefix(node.Name, "replica") {
				kind = wire.Vote
			}
			for reason, message := range badPackets(c.Config.ID, kind) {
				drops := func() float64 { return nodes.sum(node.Name, "ppaxos_drops_total", strconv.Quote(reason)) }
				if before := drops(); before != 0 {
					t.Errorf("%s dropped %v packets of the cluster itself as %s", node.Name, before, reason)
				}
				_, err := socket.Write(message)
				testbed.Must(t, err)
				testbed.Eventually(t, node.Name+" to count a packet as "+reason, func() error {
					if count := drops(); count != 1 {
						return fmt.Errorf("it counted %v", count)
					}
					return nil
				})
			}
			for _, size := range []int{0, 1, 60_000} {
				_, err := socket.Write(make([]byte, size))
				testbed.Must(t, err)
			}
			testbed.Must(t, socket.Close())
		}
		load.advance(20)
		c.MustRun("verify")
	})
}
