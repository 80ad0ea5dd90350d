//go:build cgo

package dpdk

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/ealargs"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/memif"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
)

const (
	descriptors = 1024
	// standardFrame is the room for a frame that drivers assume unless told otherwise.
	standardFrame = 2048
	// afPacketHeader is the most that the kernel puts before a frame in an AF_PACKET ring.
	afPacketHeader = 80
	// afXDPMbufs covers the fill, receive, transmit and completion rings of an AF_XDP socket.
	afXDPMbufs = 6 * 1024
)

// port is one device with its queues.
type port struct {
	index  int
	device ealargs.Device
	eth    *rte.Port
	// link is set for a memif device.
	link *memif.Link
	// frameSize is the longest frame that the driver may write into an mbuf.
	frameSize int
	rx        []*rxQueue
	tx        []*txQueue
	// up says whether a memif link is connected, and connections how often it has been.
	up          atomic.Bool
	connections atomic.Uint64
}

// rxQueue is one receive queue. Its receiver's mutex guards open and ring.
type rxQueue struct {
	port     *port
	index    int
	receiver *receiver
	open     bool
	ring     *memif.Ring
}

// txQueue is one transmit queue. Several senders share it when the device has too few.
type txQueue struct {
	sync.Mutex
	open bool
	ring *memif.Ring
	// The padding keeps the queues of different senders out of one cache line.
	_ [40]byte
}

// attach probes the device and decides on its queues, of which the node would like wanted pairs.
func (p *port) attach(mtu, wanted int) error {
	p.frameSize = max(mtu+frame.Overhead, standardFrame)
	device, err := p.driverDevice(mtu + frame.Overhead)
	if err != nil {
		return fmt.Errorf("DPDK device %q: %w", p.device, err)
	}
	var salt uint16
	if device.Uses(ealargs.AFPacket) {
		salt = uint16(rand.Uint32())
	}
	if p.eth, err = rte.Attach(device.Name, device.String(), salt); err != nil {
		return ealargs.AttachError(os.DirFS("/"), p.device, err, complaints(err))
	}
	queues := min(wanted, p.eth.QueuePairs)
	switch {
	case p.link != nil:
		// Both ends must have the same number, and neither knows the other's loops.
		queues = 1
	case p.device.Uses(ealargs.AFPacket), p.device.Uses(ealargs.AFXDP):
		// The kernel spreads frames over all the queues that the device's arguments ask for.
		queues = p.eth.QueuePairs
	}
	for i := range queues {
		p.rx = append(p.rx, &rxQueue{port: p, index: i, open: p.link == nil})
		p.tx = append(p.tx, &txQueue{open: p.link == nil})
	}
	return nil
}

// driverDevice returns the device as its driver should see it, with buffers that hold the longest frame.
func (p *port) driverDevice(longest int) (ealargs.Device, error) {
	switch {
	case p.device.Uses(ealargs.Memif):
		// The driver corrupts its ring when it spreads a frame over several buffers. An odd number
		// of cache lines keeps short frames from crowding into a few cache sets.
		device, _, err := withBufferSize(p.device, "bsize", longest, ((longest+63)/64|1)*64)
		if err == nil {
			p.link, err = memif.New(device, rte.CacheLine)
		}
		if err != nil {
			return device, err
		}
		return p.link.Device, nil
	case p.device.Uses(ealargs.AFPacket):
		fitting := standardFrame
		for fitting < longest+afPacketHeader {
			fitting *= 2
		}
		device, size, err := withBufferSize(p.device, "framesz", longest+afPacketHeader, fitting)
		// The driver copies a whole ring slot into one mbuf without checking its size.
		p.frameSize = max(p.frameSize, size)
		if size > standardFrame && device.Get("blocksz", "") == "" {
			device = device.With("blocksz", strconv.Itoa(size))
		}
		return device, err
	case !p.device.Uses(ealargs.AFXDP):
		p.frameSize = nicBufferSize(longest)
	}
	return p.device, nil
}

// nicBufferSize returns the room that a NIC needs to put a frame of the given size into one mbuf.
//
// Drivers count more than the frame: a CRC and a second VLAN tag (ixgbe_dev_rx_init), or virtio's own
// header (virtio_rx_check_scatter). And they round the room down: to 1,024 bytes in ixgbe_dev_rx_init
// and eth_igb_rx_init, and to 128 in i40e_rx_queue_config and iavf_dev_rx_queue_setup.
func nicBufferSize(longest int) int {
	const driversMargin, granule = 32, 1024
	return max((longest+driversMargin+granule-1)/granule*granule, standardFrame)
}

// withBufferSize sets a size argument that is absent, and checks one that is given.
func withBufferSize(device ealargs.Device, key string, least, fallback int) (ealargs.Device, int, error) {
	const most = 32 << 10
	size, err := strconv.Atoi(device.Get(key, strconv.Itoa(fallback)))
	if err != nil || size < least || size > most {
		return device, 0, fmt.Errorf("for the cluster's MTU, %s= must be from %d to %d: change it or leave it out", key, least, most)
	}
	return device.With(key, strconv.Itoa(size)), size, nil
}

// mbufs returns the most mbufs that the driver keeps.
func (p *port) mbufs() int {
	switch {
	case p.link != nil && p.device.Get("zero-copy", "no") == "yes":
		size, _ := strconv.Atoi(p.device.Get("rsize", "10"))
		return 2 << size
	case p.link != nil, p.device.Uses(ealargs.AFPacket):
		return 0
	case p.device.Uses(ealargs.AFXDP):
		return len(p.rx) * afXDPMbufs
	}
	return len(p.rx) * 2 * descriptors
}

func (p *port) mac() frame.MAC { return frame.MACFrom(p.eth.MAC[:]) }

// start makes the port receive the frames for mac or, if it is bridged, all frames.
func (p *port) start(pool *rte.Pool, mtu int, mac frame.MAC, bridged bool) error {
	deviceMTU := mtu
	if mtu <= ealargs.StandardMTU || p.link != nil || p.device.Uses(ealargs.AFPacket) {
		// These two drivers claim a standard MTU whatever their buffers hold.
		deviceMTU = 0
	}
	// With receive offload virtio hands over unfinished checksums, which a bridge would pass on.
	p.eth.Offload.RX = p.eth.Offload.RX && !bridged
	err := p.eth.Configure(len(p.rx), descriptors, deviceMTU, pool)
	switch {
	case err != nil || p.link != nil:
	case bridged:
		err = p.eth.Promiscuous()
	default:
		// The address of a kernel's interface is not ours to change.
		if err := listenAs(p.eth, p.mac(), mac, !slices.ContainsFunc(kernelDrivers, p.device.Uses)); err != nil {
			return fmt.Errorf("DPDK device %q: %w", p.device, err)
		}
	}
	if err == nil && (p.link == nil || p.link.Server) {
		err = p.eth.Start()
	}
	if err != nil {
		return ealargs.SetUpError(os.DirFS("/"), p.device, mtu, err, complaints(err))
	}
	return nil
}

func (p *port) linkUp() bool {
	if p.link != nil {
		return p.up.Load()
	}
	return p.eth.LinkUp()
}

func (p *port) addCounters(totals map[string]uint64) {
	label := ":port=" + strconv.Itoa(p.index)
	totals["gauge_link_up"+label] = 0
	if p.linkUp() {
		totals["gauge_link_up"+label] = 1
	}
	if p.link != nil {
		totals["link_connections"+label] = p.connections.Load()
	} else if drops, err := p.eth.Drops(); err == nil {
		for direction, on := range map[string]bool{"rx": p.eth.Offload.RX, "tx": p.eth.Offload.TX} {
			name := "gauge_" + direction + "_checksum_offload" + label
			if totals[name] = 0; on {
				totals[name] = 1
			}
		}
		totals["drop_device_missed"+label] = drops.Missed
		totals["drop_device_rx_error"+label] = drops.RxErrors
		totals["drop_device_no_mbuf"+label] = drops.NoMbuf
		totals["drop_device_tx_error"+label] = drops.TxErrors
	}
}

func (p *port) close() error {
	if p.link != nil {
		p.link.Close()
	}
	if p.eth == nil {
		return nil
	}
	if err := p.eth.Close(); err != nil {
		return errors.Join(fmt.Errorf("close DPDK device %q", p.device), err)
	}
	return nil
}
