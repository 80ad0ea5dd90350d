//go:build cgo

package dpdk

import (
	"bytes"
	"net/netip"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/ealargs"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// virtio_user is the driver of a virtual machine's NIC, on a socket in place of the PCI bus.
// Without a control queue it has no promiscuous mode.
func TestTheVirtioDriverCarriesJumboFramesUnderAConfiguredMAC(t *testing.T) {
	config, socket := newNodes(t, 2), filepath.Join(t.TempDir(), "vhost")
	config.MTU = 9000
	host, guest := &config.Clients[0], &config.Clients[1]
	host.Address, guest.Address = netip.MustParseAddrPort("10.77.0.1:7400"), netip.MustParseAddrPort("10.77.0.2:7400")
	host.Ports = []cluster.Port{{Device: "net_vhost0,iface=" + socket}}
	guest.Ports = []cluster.Port{{Device: "net_virtio_user0,mac=02:00:00:00:00:09,path=" + socket}}
	guest.MAC, guest.EAL = "02:00:00:00:77:02", []string{"--no-huge", "-m", "128"}
	near, far := openNode(t, config, 0, Options{}), packet.AddrFrom(guest.Address)
	startEchoNode(t, echoSpec{Cluster: config, Node: 1}).WaitForOutput("echoing")
	ping(t, near, far)
	full := bytes.Repeat([]byte("0123"), (config.MTU-frame.IPAndUDPSize)/4)
	near.Senders()[0].Send([]packet.Packet{{Addr: far, Data: full}})
	if got := collect(t, near.Receivers()[0], 1, 32)[0]; !bytes.Equal(got.Data, full) {
		t.Errorf("%d bytes came back as %d", len(full), len(got.Data))
	}
}

// The rules are those of the functions that nicBufferSize names, in DPDK 22.11.
func TestEveryFrameFitsOneBufferAsTheDriversCount(t *testing.T) {
	for mtu := 1280; mtu <= 9000; mtu++ {
		room := nicBufferSize(mtu + frame.Overhead)
		for driver, fits := range map[string]bool{
			"ixgbe, igb":      mtu+14+4+2*4 <= room&^1023,
			"i40e, ice, iavf": mtu+14+4+2*4 <= room&^127,
			"virtio":          mtu+14+4+12 <= room,
		} {
			if !fits {
				t.Fatalf("at an mtu of %d, %s would not fit a frame into %d bytes", mtu, driver, room)
			}
		}
	}
}

// filter records what is asked of a device.
type filter struct {
	setMAC, promiscuous error
	asked               []string
}

func (f *filter) SetMAC(mac [6]byte) error {
	f.asked = append(f.asked, frame.MACFrom(mac[:]).String())
	return f.setMAC
}

func (f *filter) Promiscuous() error {
	f.asked = append(f.asked, "promiscuous")
	return f.promiscuous
}

func TestPromiscuousModeIsTheLastResort(t *testing.T) {
	const own, other frame.MAC = 0x020000000001, 0x020000000002
	lacking := syscall.ENOTSUP
	for name, c := range map[string]struct {
		device         filter
		wanted         frame.MAC
		kernels        bool
		asked, failure string
	}{
		"ena with its own":     {device: filter{setMAC: lacking, promiscuous: lacking}, wanted: own},
		"a virtual function":   {device: filter{promiscuous: lacking}, wanted: other, asked: "02:00:00:00:00:02"},
		"a fixed address":      {device: filter{setMAC: lacking}, wanted: other, asked: "02:00:00:00:00:02 promiscuous"},
		"a kernel's interface": {wanted: other, kernels: true, asked: "promiscuous"},
		"ena with another": {
			device: filter{setMAC: lacking, promiscuous: lacking}, wanted: other,
			asked: "02:00:00:00:00:02 promiscuous", failure: "set mac to its own, 02:00:00:00:00:01",
		},
	} {
		err := listenAs(&c.device, own, c.wanted, !c.kernels)
		if strings.Join(c.device.asked, " ") != c.asked || (err == nil) != (c.failure == "") || err != nil && !strings.Contains(err.Error(), c.failure) {
			t.Errorf("%s: asked for %q, and returned %v", name, c.device.asked, err)
		}
	}
}

func TestThePoolGoesBesideTheFirstNIC(t *testing.T) {
	on := func(device string, node int) *port {
		return &port{device: ealargs.ParseDevice(device), eth: &rte.Port{NUMANode: node}}
	}
	ports := []*port{on("net_memif0", 0), on("3b:00.0", rte.AnyNUMANode), on("d8:00.0", 1), on("5e:00.0", 0)}
	if with, without := poolNUMANode(ports), poolNUMANode(ports[:2]); with != 1 || without != rte.AnyNUMANode {
		t.Errorf("node %d with a NIC that has one, and %d without", with, without)
	}
}
