//go:build cgo

// Package dpdk is the packet transport on DPDK ports. The ports of a node act as one IPv4 host, so
// its peers may use ordinary UDP sockets. docs/dpdk.md describes the devices and their settings.
//
// A burst costs one cgo call, however many ports it involves, and steady traffic allocates nothing.
// The data of received packets lies in mbufs that the Receiver owns until its next Receive. A
// Sender copies packets into mbufs of its own.
package dpdk

import (
	"cmp"
	"errors"
	"sync"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/ealargs"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Options say how to attach a node to the network.
type Options struct {
	Cluster *cluster.Config
	// Node gives the address and the ports.
	Node *cluster.Node
	// EAL replaces the node's EAL arguments unless it is empty. A device that it names with -a or
	// --vdev becomes a further port.
	EAL []string
	// Aliases are further addresses at which the node receives.
	Aliases []packet.Addr
	// Receivers and Senders count the queues, and Loops the functions that Launch will get; 0 means 1.
	Receivers, Senders, Loops int
	// Log also gets DPDK's own messages. With nil, nothing is logged.
	Log *zap.Logger
}

// Version returns the name and version of the DPDK in use, such as "DPDK 22.11.4".
func Version() string { return rte.Version() }

// Open attaches the node's ports. The first call in a process starts DPDK, which then keeps that
// call's lcores, memory and log until the process ends.
func Open(options Options) (packet.Transport, error) {
	if options.Cluster == nil || options.Node == nil {
		return nil, errors.New("dpdk.Open needs a Cluster and a Node")
	}
	options.Receivers, options.Senders = max(options.Receivers, 1), max(options.Senders, 1)
	options.Loops, options.Log = max(options.Loops, 1), cmp.Or(options.Log, zap.NewNop())
	plan, err := planEAL(&options)
	if err != nil {
		return nil, err
	}
	if err := startEAL(plan.Args, options.Log); err != nil {
		return nil, err
	}
	if idle := rte.IdleLcores(); idle < options.Loops {
		return nil, ealargs.LcoreError(options.Loops, idle)
	}
	t := &transport{addr: packet.AddrFrom(options.Node.Address), log: options.Log}
	if err := t.open(&options, plan.Devices); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func planEAL(options *Options) (ealargs.Plan, error) {
	cpus, err := rte.AllowedCPUs()
	if err != nil {
		return ealargs.Plan{}, err
	}
	request := ealargs.Request{Given: options.EAL, Loops: options.Loops, CPUs: cpus}
	if len(request.Given) == 0 {
		request.Given = options.Node.EAL
	}
	for _, port := range options.Node.Ports {
		request.Devices = append(request.Devices, port.Device)
	}
	return ealargs.Build(request)
}

var eal struct {
	once    sync.Once
	failure error
}

// startEAL starts EAL the first time. It cannot be started again, not even after a failure.
func startEAL(args []string, log *zap.Logger) error {
	eal.once.Do(func() {
		log.Debug("starting DPDK", zap.Strings("eal", args))
		if err := rte.Init(args, log); err != nil {
			eal.failure = ealargs.StartError(args, err, complaints(err))
		}
	})
	return eal.failure
}

// complaints returns what DPDK logged while it failed.
func complaints(err error) []string {
	if failure, ok := errors.AsType[*rte.Failure](err); ok {
		return failure.Log
	}
	return nil
}
