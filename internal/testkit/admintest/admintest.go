// Package admintest has what the tests of the admin packages share.
package admintest

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// Cluster has credentials, free ports, the switches s0 to s2, each a leader and an acceptor, and the replicas r0 to r2.
func Cluster(t *testing.T) *cluster.Config {
	port := uint16(testbed.FreePorts(t))
	node := func(kind string, i int) cluster.Node {
		port++
		return cluster.Node{Name: fmt.Sprint(kind, i), Address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)}
	}
	config := &cluster.Config{ID: 1, Partitions: 1, Credentials: t.TempDir()}
	for i := range 3 {
		config.Switches = append(config.Switches, cluster.Switch{Node: node("s", i), Leader: true, Acceptors: 1})
		config.Replicas = append(config.Replicas, cluster.Replica{Node: node("r", i)})
	}
	testbed.Must(t, config.Complete())
	testbed.Must(t, credentials.Generate(config.Credentials, config))
	return config
}

// ExpectError fails the test unless the error says want.
func ExpectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}
