package e2e

import (
	"bytes"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestKillingAnyOneNodeCausesNoClientError(t *testing.T) {
	for _, mode := range [][2]string{{"udp", "sync"}, {"dpdk", "wal"}} {
		t.Run(mode[0]+"-"+mode[1], func(t *testing.T) {
			c := testbed.StartDev(t, "--io", mode[0], "--durability", mode[1], "--partitions", "2")
			load := startLedger(t, c)
			bench := c.Background("bench", "--json", "--duration", "1500ms", "--warmup", "0s", "--in-flight", "16")
			// The second acceptor and the second replica to go show that the first counts again.
			for _, name := range []string{"leader0", "acceptor0", "replica0", "leader1", "acceptor1", "replica1"} {
				c.Kill(name)
				c.Dev.WaitForOutput(name + " ended")
				load.advance(20)
				if _, err := os.Stat(filepath.Join(c.Dir, "run", name+".pid")); err == nil {
					t.Fatalf("dev restarted %s, or kept its process id", name)
				}
				c.StartNode(name)
				waitHealed(t, c)
			}
			requireCleanBench(t, bench.MustSucceed())
			c.MustRun("verify")
		})
	}
}

func TestTheReservedAddressFollowsTheLeader(t *testing.T) {
	onBothBackEnds(t, func(t *testing.T, io string) {
		c := testbed.StartDev(t, "--io", io, "--router", "--partitions", "1")
		nodes := observe(t, c)
		socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		testbed.Must(t, err)
		defer func() { _ = socket.Close() }()
		header := wire.Header{Type: wire.Request, Flags: wire.FlagRouted, Cluster: c.Config.ID}
		noOp := header.Build(new(packet.Outbox))
		for _, leader := range []string{"leader0", "leader1"} {
			ordered := func() float64 { return nodes.sum(leader, "ppaxos_pipeline_ordered_total") }
			before := ordered()
			testbed.Eventually(t, leader+" to order a request sent to the reserved address", func() error {
				if _, err := socket.WriteToUDPAddrPort(noOp, c.Config.LeaderAddress); err != nil || ordered() > before {
					return err
				}
				return errors.New("it has not")
			})
			c.MustRun("kv", "put", "leader", leader)
			if leader == "leader0" {
				c.Kill(leader)
			}
		}
		requireValue(t, c, "leader", "leader1")
	})
}

func TestKillingEveryProcessLosesNoAcknowledgedWrite(t *testing.T) {
	for _, durability := range []string{"sync", "wal"} {
		t.Run(durability, func(t *testing.T) {
			c := testbed.StartDev(t, "--durability", durability, "--partitions", "2")
			load := startLedger(t, c)
			for range 2 {
				load.advance(100)
				c.KillAll()
				load.halt()
				c.Start()
				load.resume()
			}
			c.MustRun("verify")
		})
	}
}

func TestARollingRestartWithSIGTERMIsClean(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "2")
	load := startLedger(t, c)
	for _, name := range []string{"leader0", "acceptor2", "replica2"} {
		c.End(name, syscall.SIGTERM)
		c.Dev.WaitForOutput(name + " ended (exit status 0)")
		load.advance(10)
		c.StartNode(name)
		waitHealed(t, c)
	}
	c.MustRun("verify")
}

func TestMissingDataIsRefusedByNameAndRebuiltWithJoin(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "2", "--ring-size", "256")
	c.MustRun("kv", "put", "early", "bird")
	load, node := startLedger(t, c), c.Config.Replicas[2]
	c.Kill(node.Name)

	// An unmounted shard is an empty directory.
	shard := node.ShardDirs[1]
	testbed.Must(t, errors.Join(os.Rename(shard, shard+".away"), os.Mkdir(shard, 0o700)))
	requireRefusal(t, c.StartNode(node.Name).Wait(), shard, "--join")

	testbed.Must(t, os.RemoveAll(node.DataDir))
	load.advance(300)
	requireRefusal(t, c.StartNode(node.Name).Wait(), node.DataDir, "--join")

	c.StartNode(node.Name, "--join")
	waitHealed(t, c)
	c.MustRun("verify")
	// With another replica down, trimming needs the new one to count.
	c.Kill("replica0")
	load.advance(600)
	requireValue(t, c, "early", "bird")
}

func TestAFullDiskIsReportedAndLosesNothing(t *testing.T) {
	c := testbed.NewCluster(t)
	data := filepath.Join(c.Dir, "data")
	testbed.MountTmpfs(t, data, 256<<20)
	c.Start("--partitions", "1", "--colocate")
	load, nodes := startLedger(t, c), observe(t, c)

	filler, err := os.Create(filepath.Join(data, "filler"))
	testbed.Must(t, err)
	for block := bytes.Repeat([]byte{1}, 1<<20); err == nil; {
		_, err = filler.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	// This load soon uses up whatever the nodes had preallocated.
	bench := c.Background("bench", "--duration", "80s", "--in-flight", "64", "--value-size", "1000")
	outOfSpace := func(text string) bool { return strings.Contains(strings.ToLower(text), "no space left") }
	var stricken string
	testbed.Eventually(t, "a node to report the full disk", func() error {
		for _, node := range admin.Servers(c.Config) {
			if status, err := nodes.client.Status(t.Context(), node.Name); err == nil && outOfSpace(status.Fault) {
				stricken = node.Name
				return nil
			}
		}
		return errors.New("none does")
	})
	bench.Kill()

	testbed.Must(t, errors.Join(filler.Close(), os.Remove(filler.Name())))
	waitHealed(t, c)
	load.advance(50)
	if !outOfSpace(c.Log(stricken)) {
		t.Errorf("%s did not log the cause", stricken)
	}
	c.MustRun("verify")
	c.KillAll()
	load.halt()
	c.Start()
	load.resume()
}
