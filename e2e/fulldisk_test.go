package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/diskfault"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// The disk stays full while the replica closes its stores and tries to open them again. The stores'
// own tests fill one at many more moments.
func TestAReplicaOutlivesItsFullDisk(t *testing.T) {
	c := testbed.NewCluster(t)
	disk := diskfault.Mount(t, filepath.Join(c.Dir, "data", "replica0"), "300M")
	c.Start("--colocate", "--partitions", "2")
	client, err := proposer.Dial(c.Config)
	testbed.Must(t, err)
	defer func() { testbed.Must(t, client.Close()) }()
	load, written := startLedger(t, c), 0
	for range 2 {
		before, free := len(c.Log("replica0")), disk.Fill()
		testbed.Eventually(t, "replica0 to fail, and to fail again", func() error {
			log := strings.ToLower(c.Log("replica0")[before:])
			if strings.Count(log, "storage failed") >= 2 && strings.Contains(log, "no space left") {
				return nil
			}
			// Long values soon use up the room that its files have reserved.
			for i := 0; i < 8 && !strings.Contains(log[strings.LastIndex(log, "open again")+1:], "storage failed"); i++ {
				written++
				testbed.Must(t, kv.New(client).Put(t.Context(), fmt.Sprint("long", written), make([]byte, 64<<10)))
			}
			return fmt.Errorf("it has logged %q", log)
		})
		load.advance(10)
		free()
		waitHealed(t, c)
	}
	c.Kill("replica0")
	free := disk.Fill()
	c.StartNode("replica0").WaitForOutput("starting once there is room")
	free()
	waitHealed(t, c)
	if log := c.Log("replica0"); strings.Contains(log, "damaged") {
		t.Errorf("a full disk passed for damage:\n%s", log)
	}
	c.MustRun("verify")
}
