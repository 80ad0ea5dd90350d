package main

import (
	"fmt"
	"runtime"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen/report"
)

const (
	defaultPartitions = 4
	// busy is the number in flight for lines that measure only one.
	busy = 8192
)

// jumbo keeps about the default's bytes in a ring of longer values.
const jumbo = " --mtu 9000 --ring-size 2048"

// noopCluster takes a back end, which further flags may follow.
func noopCluster(io string) setup {
	return setup{ramdisk, "--io " + io + " --app noop --partitions 1 --durability wal --colocate"}
}

func rocksCluster(io, durability string, partitions int, on medium) setup {
	// The three replicas and the rest share this machine's cores.
	workers := min(partitions, max(runtime.NumCPU()/(replicas+1), 1))
	return setup{on, fmt.Sprintf("--io %s --durability %s --partitions %d --workers %d --colocate", io, durability, partitions, workers)}
}

func allRows() []row {
	dragonboat := peer("dragonboat", ramdisk, "1,512,2048,8192")
	noopPeak := func(label, io, flags string, wanted target, inFlight ...int) line {
		ours := loaded(noopCluster(io), flags, inFlight...)
		return line{label, perSecond, ours.its(peak), "Dragonboat", dragonboat.its(peak), wanted}
	}
	return []row{
		{"unbatched", []line{
			noopPeak("no-op, one command per packet, DPDK", "dpdk", "--batch 1", atLeast(2), 1024, 2048),
			noopPeak("no-op, one command per packet, UDP", "udp", "--batch 1", target{}, 1024, 2048),
		}},
		{"batched", []line{
			noopPeak("no-op, batched, DPDK", "dpdk", "--batch 0", atLeast(10), busy, 2*busy),
			noopPeak("no-op, batched, UDP", "udp", "--batch 0", atLeast(5), busy, 2*busy),
			noopPeak("no-op, batched, DPDK, MTU 9000", "dpdk"+jumbo, "--batch 0", atLeast(10), busy, 2*busy),
			noopPeak("no-op, batched, UDP, MTU 9000", "udp"+jumbo, "--batch 0", atLeast(5), busy, 2*busy),
		}},
		{"latency", latencyLines(dragonboat)},
		{"sync", []line{{
			"RocksDB puts, `sync`, DPDK", perSecond, rocksPeak("sync"),
			"etcd", peer("etcd", disk, "128,512,2048").its(peak), atLeast(10),
		}}},
		{"wal", []line{{
			"RocksDB puts, `wal`, DPDK", perSecond, rocksPeak("wal"),
			"a third of RocksDB alone", rocksBound(defaultPartitions).its(peak), atLeast(0.7),
		}}},
		{"workers", workerLines()},
		{"forwarding", forwardingLines()},
		{"overload", overloadLines()},
		{"memory", memoryLines()},
		{"idle", idleLines()},
		{"partitions", partitionLines()},
		{"ycsb", ycsbLines()},
		{"multi", multiLines()},
		{"failure", failureLines()},
	}
}

func rocksPeak(durability string) figure {
	return loaded(rocksCluster("dpdk", durability, defaultPartitions, disk), "--workload put", busy/4, busy, 2*busy).its(peak)
}

func latencyLines(dragonboat trial) (lines []line) {
	for _, io := range []string{"dpdk", "udp"} {
		ours := loaded(noopCluster(io), "--batch 1", 1)
		label := "median latency, one no-op in flight, " + strings.ToUpper(io)
		lines = append(lines, line{label, report.Micros, ours.its(lone), "Dragonboat", dragonboat.its(lone), atMost(1.0 / 3)})
	}
	return lines
}

func workerLines() []line {
	puts, noops := replayed(everyCore, "--workload", "put"), replayed(everyCore, "--workload", "noop", "--batch", "1")
	alone := replayed(oneCore, "--workload", "put", "--workers", "1")
	return []line{
		{"one replica fed recorded votes, RocksDB puts, 2 workers", perSecond, puts.its("2"), "1 worker", puts.its("1"), atLeast(1.7)},
		{"the same against one worker confined to one core", perSecond, puts.its("2"), "1 worker", alone.its("1"), target{}},
		{"the same with one no-op per vote", perSecond, noops.its("2"), "1 worker", noops.its("1"), target{}},
	}
}

func forwardingLines() (lines []line) {
	t := forwarded()
	for _, role := range []string{"leader", "acceptor"} {
		label := "packets through a software " + role + ", one core, memif"
		lines = append(lines, line{label, perSecond, t.its(role), "testpmd macswap", t.its("testpmd"), atLeast(0.7)})
	}
	return lines
}

func overloadLines() []line {
	defaults := setup{disk, "--io udp"}
	few, many, crowd := overloaded(rocksCluster("udp", "wal", defaultPartitions, disk), 8), overloaded(defaults, 200), overloaded(defaults, 1000)
	return []line{
		{"puts served when 8 clients offer ten times the peak, `wal`", perSecond, few.its("served"), "peak", few.its(peak), atLeast(0.8)},
		{"memory of all nodes after a second such spell", mebibytes, few.its("second"), "after the first", few.its("first"), atMost(1.1)},
		{"puts served when 200 clients do, default settings", perSecond, many.its("served"), "peak", many.its(peak), atLeast(0.8)},
		{"memory of all nodes after a second such spell", mebibytes, many.its("second"), "after the first", many.its("first"), atMost(1.1)},
		{"puts served when 1,000 clients start to, all at once", perSecond, crowd.its("served"), "peak", crowd.its(peak), target{}},
	}
}

func memoryLines() []line {
	t := grown(setup{disk, "--io udp --colocate"})
	growth := func(label, step string) line {
		return line{label, mebibytes, t.its(step), "RocksDB's budget", t.its("budget"), atMost(1)}
	}
	return []line{
		growth("a replica's growth after ten times the clients (500)", "clients"),
		growth("and then ten times the run time", "time"),
		growth("and then ten times the keys (1,000,000)", "keys"),
		{label: "a replica's highest resident memory in all that", unit: mebibytes, value: t.its("highest"), target: atMost(512)},
	}
}

func idleLines() (lines []line) {
	for _, io := range []string{"dpdk", "udp"} {
		lines = append(lines, line{
			label: "the busiest idle node's share of a core, " + strings.ToUpper(io), unit: percent,
			value: idle(setup{disk, "--io " + io}).its("busiest"), target: atMost(5),
		})
	}
	return lines
}

func rocksLoad(io string, partitions int, on medium, flags string) trial {
	return loaded(rocksCluster(io, "wal", partitions, on), flags, busy)
}

func partitionLines() (lines []line) {
	add := func(io string, partitions int, on medium) {
		lines = append(lines, line{
			label: fmt.Sprintf("RocksDB puts, `wal`, %s, %s, partitions: %d", strings.ToUpper(io), on, partitions),
			unit:  perSecond, value: rocksLoad(io, partitions, on, "--workload put").its(peak),
		})
	}
	for _, on := range []medium{disk, ramdisk} {
		for partitions := 1; partitions <= defaultPartitions; partitions++ {
			add("dpdk", partitions, on)
		}
	}
	add("udp", 1, disk)
	add("udp", defaultPartitions, disk)
	return lines
}

func ycsbLines() (lines []line) {
	puts := rocksLoad("dpdk", defaultPartitions, disk, "--workload put").its(peak)
	for _, mix := range []string{"a", "b", "c"} {
		ours := rocksLoad("dpdk", defaultPartitions, disk, "--workload ycsb-"+mix).its(peak)
		lines = append(lines, line{"YCSB " + strings.ToUpper(mix) + ", `wal`, DPDK", perSecond, ours, "puts", puts, target{}})
	}
	return lines
}

func multiLines() []line {
	s := rocksCluster("dpdk", "wal", defaultPartitions, disk)
	puts := func(share string) figure { return loaded(s, "--workload put --multi "+share, busy).its(peak) }
	single := loaded(s, "--workload put", busy).its(peak)
	return []line{
		{"puts, 1% of them to two partitions", perSecond, puts("0.01"), "none", single, target{}},
		{"puts, all to two partitions", perSecond, puts("1"), "none", single, target{}},
		{
			"median latency of one put to two partitions", report.Micros, loaded(s, "--multi 1", 1).its(lone),
			"to one", loaded(s, "--multi 0", 1).its(lone), target{},
		},
	}
}

func failureLines() (lines []line) {
	for _, node := range []string{"acceptor0", "replica0", "leader0"} {
		t := killed(setup{disk, "--io udp"}, node)
		lines = append(lines,
			line{label: "longest stall when " + node + " is killed", unit: report.Micros, value: t.its("stall"), target: atMost(100_000)},
			line{label: "client errors then", unit: plain, value: t.its("errors"), target: atMost(0)},
			line{"puts afterwards", perSecond, t.its("after"), "before", t.its("before"), atLeast(0.9)},
		)
	}
	return lines
}
