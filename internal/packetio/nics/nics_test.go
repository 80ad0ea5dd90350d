package nics

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// Each of DPDK's drivers lists its PCI ids in its shared object.
func TestTheTablesAgreeWithTheInstalledDrivers(t *testing.T) {
	for _, driver := range []Driver{"bnxt", "ena", "gve", "iavf", "ice", "igc", "mlx4", "mlx5", "virtio", "vmxnet3", "i40e", "ixgbe", "e1000"} {
		files, err := filepath.Glob("/usr/lib/*/dpdk/pmds-*/librte_net_" + string(driver) + ".so")
		if err != nil || len(files) == 0 {
			t.Fatalf("libdpdk-dev has no %s driver: %v", driver, err)
		}
		object, err := os.ReadFile(files[0])
		testbed.Must(t, err)
		want, listed := driver, 0
		if driver == "i40e" || driver == "ixgbe" || driver == "e1000" {
			want = ""
		}
		for _, rest := range bytes.Split(object, []byte("PMD_INFO_STRING="))[1:] {
			var info struct {
				Name string
				IDs  [][]uint64 `json:"pci_ids"`
			}
			testbed.Must(t, json.NewDecoder(bytes.NewReader(rest)).Decode(&info))
			for _, id := range info.IDs {
				// ice_dcf is a special mode for a device that iavf drives, and 24.11 has igc beside e1000.
				if got := driverFor(id[0], id[1]); got != want && info.Name != "net_ice_dcf" && info.Name != "net_"+string(got) {
					t.Errorf("%04x:%04x belongs to %s, not %q", id[0], id[1], info.Name, got)
				}
				listed++
			}
		}
		if listed == 0 {
			t.Errorf("%s lists no device", files[0])
		}
	}
}

func TestAMissingDriverNamesItsPackage(t *testing.T) {
	system := fstest.MapFS{"usr/lib/x86_64-linux-gnu/dpdk/pmds-25.0/librte_net_virtio.so.25": {}}
	for driver, want := range map[Driver]string{
		"ena":    "[{DPDK's ena driver is not installed apt-get install librte-net-ena25}]",
		"mlx5":   "[{DPDK's mlx5 driver is not installed apt-get install librte-net-mlx5-25}]",
		"virtio": "[]",
		"":       "[]",
	} {
		if got := fmt.Sprint(driver.Lacks(system)); got != want {
			t.Errorf("%s: got %s, want %s", driver, got, want)
		}
	}
	if lacks := Driver("ena").Lacks(fstest.MapFS{}); len(lacks) > 0 {
		t.Errorf("where DPDK is not Debian's: %v", lacks)
	}
}
