package udp

import (
	"errors"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// ClientSource returns the local address that routes to the first replica with a route, so that a
// client that is cut from one host still starts. The cluster must have a replica.
func ClientSource(config *cluster.Config) (packet.Addr, error) {
	var failures []error
	for i := range config.Replicas {
		source, err := SourceFor(packet.AddrFrom(config.Replicas[i].Address))
		if err == nil {
			return source, nil
		}
		failures = append(failures, err)
	}
	return 0, errors.Join(failures...)
}
