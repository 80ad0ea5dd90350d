package proposer

import (
	"net/netip"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// Option changes how Dial sets up a client.
type Option func(*settings)

type settings struct {
	transport                    packet.Transport
	local                        netip.AddrPort
	batch, maxCommands, maxBytes int
}

// WithTransport runs the client on a transport, such as a DPDK port, in place of a kernel UDP
// socket. The client is its only user until Close, after which the caller closes it.
func WithTransport(transport packet.Transport) Option {
	return func(s *settings) { s.transport = transport }
}

// WithLocalAddress binds the client's socket to an IPv4 address from which it can reach the cluster.
// By default, or with 0.0.0.0, it is the address that routes to the replicas. Port 0 means any.
func WithLocalAddress(address netip.AddrPort) Option {
	return func(s *settings) { s.local = address }
}

// WithBatch bounds the commands in one packet. By default it holds as many as are waiting and fit.
func WithBatch(commands int) Option {
	return func(s *settings) { s.batch = commands }
}

// WithQueueLimit bounds the number of pending commands and their bytes. Zero keeps the default,
// which is 65,536 commands and 64 MiB.
func WithQueueLimit(commands, bytes int) Option {
	return func(s *settings) { s.maxCommands, s.maxBytes = commands, bytes }
}
