// Package admin does what an operator asks of a whole cluster: it judges its health, compares its
// replicas, takes backups and passes orders to the coordinator.
//
// It works over the nodes' admin servers, which speak HTTP over mutual TLS. The packages below it are:
//
//	status      what a node says of itself
//	client      requests to one node
//	server      the listener, its roles, and the pages that every node has
//	metrics     the page for Prometheus
//	transfer    both ends of checkpoints and cuts
//	replicaapi  a replica's server
//	switchapi   a software switch's server
package admin

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/client"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

// Client talks to the admin servers of one cluster.
type Client struct{ *client.Client }

// NewClient makes a client that presents the certificate in the named file of the credentials directory.
func NewClient(config *cluster.Config, file string) (*Client, error) {
	nodes, err := client.New(config, file)
	if err != nil {
		return nil, err
	}
	return &Client{nodes}, nil
}

// NewObserver makes a client for status alone, from the first certificate that this host has.
func NewObserver(config *cluster.Config) (*Client, error) {
	files := []string{credentials.MonitorFile, credentials.OperatorFile}
	for _, node := range Servers(config) {
		files = append(files, credentials.NodeFile(node.Name))
	}
	for _, file := range files {
		if _, err := os.Stat(filepath.Join(config.Credentials, file)); err == nil {
			return NewClient(config, file)
		}
	}
	return NewClient(config, credentials.MonitorFile)
}

// Servers returns the nodes that have an admin server: the software switches and the replicas.
func Servers(config *cluster.Config) []*cluster.Node { return client.Servers(config) }

// NodeStatus is what one node says of itself.
type NodeStatus struct {
	status.Node
	// Coordinator is nil unless the node is a software leader.
	Coordinator *coordinator.Status `json:"coordinator,omitempty"`
}

// Status asks one node for its status.
func (c *Client) Status(ctx context.Context, node string) (NodeStatus, error) {
	var own NodeStatus
	answer, err := c.Get(ctx, node, "/v1/status")
	if err == nil {
		err = json.Unmarshal(answer, &own)
	}
	return own, err
}
