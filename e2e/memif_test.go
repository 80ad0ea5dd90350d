package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// replica0 is the memif client of the switches and the server of the later replicas and of the
// benchmark, so killing it ends links of both kinds.
func TestMemifLinksReturnAfterAPeerIsKilled(t *testing.T) {
	c := testbed.NewCluster(t)
	c.Dir = filepath.Join(c.Dir, strings.Repeat("longer than a socket path, ", 5))
	c.File = filepath.Join(c.Dir, "cluster.toml")
	c.Start("--io", "dpdk", "--colocate", "--partitions", "1", "--durability", "wal")
	nodes := observe(t, c)
	waitLinksTo := func(peer, series string, done func(value float64) bool) {
		t.Helper()
		for _, node := range c.Config.Nodes() {
			port := slices.IndexFunc(node.Ports, func(p cluster.Port) bool { return slices.Contains(p.Peers, peer) })
			if port < 0 || node.Name == c.Config.Clients[0].Name {
				continue
			}
			testbed.Eventually(t, fmt.Sprintf("%s of %s to %s", series, node.Name, peer), func() error {
				if value := nodes.sum(node.Name, "ppaxos_transport_"+series, fmt.Sprintf(`port="%d"`, port)); !done(value) {
					return fmt.Errorf("it is %v", value)
				}
				return nil
			})
		}
	}
	is := func(want float64) func(float64) bool { return func(got float64) bool { return got == want } }
	waitLinksTo("replica0", "link_up", is(1))

	load := c.Background("bench", "--duration", "10m", "--in-flight", "256", "--batch", "1")
	client := c.Config.Clients[0].Name
	waitLinksTo(client, "link_up", is(1))
	testbed.Eventually(t, "load over memif", func() error {
		if frames := nodes.sum("replica0", "ppaxos_transport_rx_frames"); frames < 20000 {
			return fmt.Errorf("replica0 has received %v frames", frames)
		}
		return nil
	})
	c.Kill("replica0")
	waitLinksTo("replica0", "link_up", is(0))
	c.StartNode("replica0")
	waitLinksTo("replica0", "link_connections", is(2))

	// The client's place is free again after a kill, too.
	load.Kill()
	waitHealed(t, c)
	requireCleanBench(t, c.MustRun("bench", "--json", "--duration", "200ms", "--warmup", "0s", "--in-flight", "64"))
	if connections := nodes.sum("leader0", "ppaxos_transport_link_connections"); connections != float64(len(c.Config.Switches[0].Ports)+2) {
		t.Errorf("leader0 has had %v connections; want one on each port, and a second from replica0 and the client", connections)
	}
	if sent := nodes.sum("leader0", "ppaxos_transport_tx_packets"); sent != 0 {
		t.Errorf("leader0 sent %v packets through its kernel socket", sent)
	}
	c.MustRun("verify")
}
