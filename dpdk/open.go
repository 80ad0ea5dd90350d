//go:build cgo

package dpdk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/ealargs"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/iphost"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
)

// settleTimeout bounds Open's wait for memif servers that accept a connection and then stall.
const settleTimeout = 2 * time.Second

// open builds the transport step by step. After a failure, Close undoes the steps that were taken.
func (t *transport) open(options *Options, devices []ealargs.Device) error {
	mtu := cmp.Or(options.Cluster.MTU, ealargs.StandardMTU)
	if options.Node.KernelSocket {
		var err error
		if t.kernel, err = udp.Open(udp.Options{
			Addr: t.addr, Aliases: options.Aliases, Senders: options.Senders, MaxPacket: mtu - frame.IPAndUDPSize,
			Cluster: options.Cluster,
		}); err != nil {
			return fmt.Errorf("kernel socket of %s: %w", options.Node.Name, err)
		}
	}
	if err := t.attachPorts(devices, mtu, max(options.Receivers, options.Senders)); err != nil {
		return err
	}
	for i, settings := range options.Node.Ports {
		if settings.SoftwareChecksums {
			t.ports[i].eth.Offload = rte.ChecksumOffload{}
		}
	}
	config, err := hostConfig(options, t.ports)
	if err != nil {
		return err
	}
	t.host = iphost.New(config)
	if err := t.makePool(options); err != nil {
		return err
	}
	for i, p := range t.ports {
		if err := p.start(t.pool, mtu, config.Ports[i].MAC, config.BridgedWith(i) != 0); err != nil {
			return err
		}
	}
	t.makeSenders(options.Senders, mtu)
	if err := t.makeReceivers(options.Receivers); err != nil {
		return err
	}
	t.startBackground(options, config)
	return nil
}

func (t *transport) attachPorts(devices []ealargs.Device, mtu, wantedQueues int) error {
	if len(devices) > rte.MaxPorts {
		return fmt.Errorf("the node has %d ports, and at most %d are possible", len(devices), rte.MaxPorts)
	}
	for i, device := range devices {
		sameName := func(d ealargs.Device) bool { return d.Name == device.Name }
		if !device.Uses(ealargs.Memif) && slices.ContainsFunc(devices[:i], sameName) {
			return fmt.Errorf("two ports have the device %q: give each a name of its own", device.Name)
		}
		p := &port{index: i, device: device}
		t.ports = append(t.ports, p)
		if err := p.attach(mtu, wantedQueues); err != nil {
			return err
		}
	}
	return nil
}

// makePool reserves as many mbufs as can be in use at once.
func (t *transport) makePool(options *Options) (err error) {
	outputs := options.Senders + options.Receivers + 1
	count := options.Receivers*rte.RxBurst + outputs*rte.TxBurst + rte.IdleLcores()*2*rte.PoolCache
	frameSize, dma := 0, false
	for _, p := range t.ports {
		count += p.mbufs()
		frameSize, dma = max(frameSize, p.frameSize), dma || p.device.IsPCI()
	}
	near := poolNUMANode(t.ports)
	if t.pool, err = rte.NewPool(count, frameSize, dma, near); err != nil && near != rte.AnyNUMANode {
		t.log.Warn("no room for packet buffers on the NIC's NUMA node, so they go on another, which is slower", zap.Int("numa_node", near))
		t.pool, err = rte.NewPool(count, frameSize, dma, rte.AnyNUMANode)
	}
	if err != nil {
		// Each mbuf has a header and headroom beside its frame.
		megabytes := count*(frameSize+512)>>20 + 16
		return fmt.Errorf("reserve %d packet buffers: %w: give DPDK at least %d MB with -m, or more hugepages", count, err, megabytes)
	}
	return nil
}

// poolNUMANode returns the NUMA node of the first NIC that has one. Left to itself, DPDK would take node 0
// for a thread that is no lcore: see malloc_get_numa_socket in its lib/eal/common/malloc_heap.c.
func poolNUMANode(ports []*port) int {
	for _, p := range ports {
		if p.device.IsPCI() && p.eth.NUMANode != rte.AnyNUMANode {
			return p.eth.NUMANode
		}
	}
	return rte.AnyNUMANode
}

func (t *transport) newOutput() *output {
	out := newOutput(t.ports, t.pool, len(t.outputs))
	t.outputs = append(t.outputs, out)
	return out
}

func (t *transport) makeSenders(count, mtu int) {
	for i := range count {
		s := &sender{out: t.newOutput(), router: t.host.NewRouter(), maxPayload: mtu - frame.IPAndUDPSize}
		if t.kernel != nil {
			s.kernel = t.kernel.Senders()[i]
		}
		t.senders = append(t.senders, s)
	}
}

// makeReceivers deals the queues out in turn, so that ports with one queue each are spread too.
func (t *transport) makeReceivers(count int) error {
	for range count {
		r := &receiver{host: t.host, out: t.newOutput(), ports: newPortEvents(len(t.ports))}
		if err := r.open(); err != nil {
			return err
		}
		r.batch = rte.NewRxBatch(t.pool)
		t.receivers = append(t.receivers, r)
	}
	dealt := 0
	for _, p := range t.ports {
		for _, queue := range p.rx {
			queue.receiver = t.receivers[dealt%count]
			queue.receiver.queues = append(queue.receiver.queues, queue)
			dealt++
		}
	}
	if dealt > count*rte.MaxRxQueues {
		return fmt.Errorf("the ports have %d queues, and a receiver polls at most %d: ask for fewer", dealt, rte.MaxRxQueues)
	}
	if t.kernel == nil {
		return nil
	}
	first := t.receivers[0]
	first.kernel = t.kernel.Receivers()[0]
	sockets, ok := first.kernel.(interface{ FDs() []int })
	if !ok {
		return errors.New("the kernel transport does not give its sockets")
	}
	for _, fd := range sockets.FDs() {
		if err := first.watch(fd, unix.EPOLLIN, fromKernel); err != nil {
			return err
		}
	}
	return nil
}

// startBackground runs the memif links and the host's timers, and gives the links to running
// servers time to come up, so that the first packets are not lost.
func (t *transport) startBackground(options *Options, config iphost.Config) {
	ctx, stop := context.WithCancel(context.Background())
	t.stop = stop
	for i, p := range t.ports {
		if p.link != nil {
			log := t.log.With(zap.Int("port", i))
			if i < len(options.Node.Ports) {
				log = log.With(zap.Strings("peers", options.Node.Ports[i].Peers))
			}
			t.background.Go(func() { p.link.Run(ctx, memifPort{p}, log) })
		}
	}
	if slices.ContainsFunc(config.Ports, func(p iphost.Port) bool { return !p.Memory || len(p.Peers) == 0 }) {
		out := t.newOutput()
		t.background.Go(func() { t.keepHouse(ctx, out) })
	}
	patience, cancel := context.WithTimeout(ctx, settleTimeout)
	defer cancel()
	for _, p := range t.ports {
		if p.link != nil {
			select {
			case <-p.link.Settled():
			case <-patience.Done():
			}
		}
	}
}
