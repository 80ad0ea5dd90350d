// Package udp is the packet transport on kernel UDP sockets. It needs no privileges, moves a burst
// in one system call, and uses segmentation offload where the kernel has it.
package udp

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// maxDatagram is the longest UDP payload in IPv4.
const maxDatagram = 65507

// Options say how to attach to the network.
type Options struct {
	// Addr is the address to listen on. With port 0 the kernel picks one.
	Addr packet.Addr
	// Aliases are further addresses whose packets arrive at the first receiver.
	Aliases []packet.Addr
	// Receivers and Senders count the queues; 0 means 1. Each peer's packets go to one receiver.
	Receivers, Senders int
	// MaxPacket is the longest packet to deliver; 0 means any.
	MaxPacket int
	// NoOffload turns off GSO and GRO.
	NoOffload bool
	// Cluster may be nil. When it shows that every peer is a kernel socket, GSO is used on a veth too.
	Cluster *cluster.Config

	// buffer, unless 0, replaces socketBuffer.
	buffer int
}

type event uint8

const (
	rxPackets event = iota
	rxDatagrams
	rxErrors
	txPackets
	txDatagrams
	txRenewals
	dropRXOversized
	dropTXOversized
	dropTXFull
	dropTXError
)

// A datagram is what crosses the kernel boundary: one packet, or with offload a run of them.
var eventNames = []string{
	rxPackets:       "rx_packets",
	rxDatagrams:     "rx_datagrams",
	rxErrors:        "rx_errors",
	txPackets:       "tx_packets",
	txDatagrams:     "tx_datagrams",
	txRenewals:      "tx_sockets_renewed",
	dropRXOversized: "drop_rx_oversized",
	dropTXOversized: "drop_tx_oversized",
	dropTXFull:      "drop_tx_full",
	dropTXError:     "drop_tx_error",
}

// overflowName counts the datagrams that the kernel dropped from a full receive buffer.
const overflowName = "drop_rx_overflow"

type transport struct {
	addr      packet.Addr
	receivers []*receiver
	senders   []*sender
	// events has one set for each queue, so that no two loops write to one cache line.
	events []counters.Set[event]

	mutex   sync.Mutex
	sockets []int
}

// Open binds the sockets. It fails if another process has the address.
func Open(options Options) (packet.Transport, error) {
	t := &transport{}
	options.buffer = cmp.Or(options.buffer, socketBuffer)
	if err := t.open(options); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *transport) open(options Options) error {
	queues, err := t.bindQueues(options)
	if err != nil {
		return err
	}
	for _, alias := range options.Aliases {
		fd, err := t.bind(alias, false, options)
		if err != nil {
			return err
		}
		queues[0] = append(queues[0], fd)
	}
	maxPacket := options.MaxPacket
	if maxPacket <= 0 {
		maxPacket = maxDatagram
	}
	for _, fds := range queues {
		queue, err := newReceiver(fds, maxPacket, t.newEvents())
		if err != nil {
			return err
		}
		t.receivers = append(t.receivers, queue)
	}
	gso := !options.NoOffload && hasGSO(t.sockets[0]) && runsArriveSplit(t.sockets[0], t.addr, options.Cluster)
	for i := range max(options.Senders, 1) {
		home := queues[i%len(queues)][0]
		way := outlet{socket: home, home: home, receivers: len(queues), addr: t.addr, buffer: options.buffer, gro: !options.NoOffload}
		t.senders = append(t.senders, newSender(way, gso, t.newEvents()))
	}
	return nil
}

// bindQueues binds one socket for each receiver to the node's address.
func (t *transport) bindQueues(options Options) ([][]int, error) {
	// The first socket binds alone and shares its port only afterwards. Were it to bind with
	// SO_REUSEPORT, a node started twice would split its packets with its twin and not fail.
	first, err := t.bind(options.Addr, false, options)
	if err != nil {
		return nil, err
	}
	if t.addr, err = localAddr(first); err != nil {
		return nil, err
	}
	queues := [][]int{{first}}
	for len(queues) < options.Receivers {
		if err := sharePort(first); err != nil {
			return nil, err
		}
		fd, err := t.bind(t.addr, true, options)
		if err != nil {
			return nil, err
		}
		queues = append(queues, []int{fd})
	}
	return queues, nil
}

func (t *transport) bind(addr packet.Addr, shared bool, options Options) (int, error) {
	fd, err := newSocket()
	if err != nil {
		return 0, err
	}
	t.sockets = append(t.sockets, fd)
	tune(fd, options.buffer, !options.NoOffload)
	if shared {
		if err := sharePort(fd); err != nil {
			return 0, err
		}
	}
	return fd, bindSocket(fd, addr)
}

func (t *transport) newEvents() counters.Set[event] {
	events := counters.New[event](eventNames)
	t.events = append(t.events, events)
	return events
}

func (t *transport) Addr() packet.Addr { return t.addr }

func (t *transport) Receivers() []packet.Receiver {
	queues := make([]packet.Receiver, len(t.receivers))
	for i, queue := range t.receivers {
		queues[i] = queue
	}
	return queues
}

func (t *transport) Senders() []packet.Sender {
	queues := make([]packet.Sender, len(t.senders))
	for i, queue := range t.senders {
		queues[i] = queue
	}
	return queues
}

// Launch does not lock the loops to their threads: a loop that never parks keeps its thread anyway,
// and a locked one would pay two thread switches whenever the runtime preempts it.
func (t *transport) Launch(loops []func()) error {
	var running sync.WaitGroup
	for _, loop := range loops {
		running.Go(loop)
	}
	running.Wait()
	return nil
}

func (t *transport) Counters() map[string]uint64 {
	totals := map[string]uint64{overflowName: 0}
	for _, events := range t.events {
		events.AddTo(totals)
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for _, fd := range t.sockets {
		totals[overflowName] += kernelDrops(fd)
	}
	return totals
}

func (t *transport) Close() error {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	var failures []error
	for _, queue := range t.receivers {
		failures = append(failures, queue.close())
	}
	for _, queue := range t.senders {
		failures = append(failures, queue.close())
	}
	for _, fd := range t.sockets {
		failures = append(failures, unix.Close(fd))
	}
	t.sockets = nil
	if err := errors.Join(failures...); err != nil {
		return fmt.Errorf("close UDP %s: %w", t.addr, err)
	}
	return nil
}
