//go:build cgo

package dpdk

import (
	"fmt"
	"testing"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// BenchmarkSendAndReceive runs both ends of a memif link on one lcore.
func BenchmarkSendAndReceive(b *testing.B) {
	for _, shape := range []struct{ burst, size int }{{1, 140}, {64, 140}, {64, 1400}} {
		b.Run(fmt.Sprintf("burst=%d/bytes=%d", shape.burst, shape.size), func(b *testing.B) {
			move := shuttle(b, shape.burst, shape.size)
			b.ReportAllocs()
			b.SetBytes(int64(shape.burst * shape.size))
			testbed.Must(b, rte.Launch([]func(){func() {
				for b.Loop() {
					move()
				}
			}}))
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*shape.burst), "ns/packet")
		})
	}
}

// BenchmarkEmptyPoll polls eight idle memif links and a kernel socket, as a replica does.
func BenchmarkEmptyPoll(b *testing.B) {
	const links = 8
	config := newNodes(b, 1+links)
	config.Clients[0].KernelSocket = true
	for peer := 1; peer <= links; peer++ {
		join(config, 0, peer, true)
	}
	hub := openNode(b, config, 0, Options{})
	for peer := 1; peer <= links; peer++ {
		openNode(b, config, peer, Options{})
		awaitCounter(b, hub, fmt.Sprint("gauge_link_up:port=", peer-1), 1)
	}
	receiver, burst := hub.Receivers()[0], make([]packet.Packet, 64)
	b.ReportAllocs()
	for b.Loop() {
		receiver.Receive(burst)
	}
}
