// Package inprocess runs the smallest real cluster inside one process, on loopback: a switch with
// the leader and three acceptors, and one replica. Tests, examples and benchmarks use it.
package inprocess

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
	"github.com/partitioned-paxos/ppaxos/internal/switchnode"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Options describe the cluster. Only Machine is needed.
type Options struct {
	Machine   state.Machine
	OpenStore state.Opener
	// Dir is where the cluster makes its temporary directory.
	Dir                           string
	Partitions, MaxValue, Workers int
	// Wrap replaces the replica's transport with one that watches or changes its packets.
	Wrap func(packet.Transport) packet.Transport
}

// Cluster is running, or about to: proposers retry until it is.
type Cluster struct {
	Config *cluster.Config

	dir        string
	transports []packet.Transport
	nodes      errgroup.Group
	cancel     context.CancelFunc
}

// Listen opens a transport on a free port of loopback.
func Listen() (packet.Transport, error) {
	return udp.Open(udp.Options{Addr: packet.AddrFrom(netip.MustParseAddrPort("127.0.0.1:0"))})
}

// Start starts a new cluster.
func Start(options Options) (*Cluster, error) {
	dir, err := os.MkdirTemp(options.Dir, "ppaxos-")
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &Cluster{dir: dir, cancel: cancel}
	if err := c.configure(&options); err != nil {
		return nil, errors.Join(err, c.Stop())
	}
	c.nodes.Go(func() error {
		return switchnode.Run(ctx, switchnode.Config{
			Cluster: c.Config, Node: &c.Config.Switches[0], Transport: c.transports[0], Log: zap.NewNop(),
		})
	})
	transport := c.transports[1]
	if options.Wrap != nil {
		transport = options.Wrap(transport)
	}
	c.nodes.Go(func() error {
		return replica.Run(ctx, replica.Config{
			Cluster: c.Config, Name: "replica", Machine: options.Machine, OpenStore: options.OpenStore, Transport: transport,
		})
	})
	return c, nil
}

func (c *Cluster) configure(options *Options) error {
	var nodes []cluster.Node
	for _, name := range []string{"switch", "replica"} {
		transport, err := Listen()
		if err != nil {
			return err
		}
		c.transports = append(c.transports, transport)
		// Both listeners are held until the end, so that they get different ports.
		admin, err := net.Listen("tcp4", "127.0.0.1:0")
		if err != nil {
			return err
		}
		defer func() { _ = admin.Close() }()
		nodes = append(nodes, cluster.Node{
			Name: name, Address: transport.Addr().AddrPort(), Admin: netip.MustParseAddrPort(admin.Addr().String()),
		})
	}
	c.Config = &cluster.Config{
		ID: 1, Durability: cluster.WAL, Partitions: options.Partitions, MaxValue: options.MaxValue,
		Credentials: filepath.Join(c.dir, "credentials"),
		Switches:    []cluster.Switch{{Node: nodes[0], Leader: true, Acceptors: 3, DataDir: filepath.Join(c.dir, "switch")}},
		Replicas:    []cluster.Replica{{Node: nodes[1], Workers: options.Workers, DataDir: filepath.Join(c.dir, "replica")}},
	}
	if err := c.Config.Complete(); err != nil {
		return err
	}
	return credentials.Generate(c.Config.Credentials, c.Config)
}

// Stop ends the nodes, removes their data, and returns the error of one that failed.
func (c *Cluster) Stop() error {
	c.cancel()
	err := c.nodes.Wait()
	for _, transport := range c.transports {
		err = errors.Join(err, transport.Close())
	}
	return errors.Join(err, os.RemoveAll(c.dir))
}
