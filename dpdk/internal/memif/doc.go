// Package memif keeps a port of DPDK's memif driver connected, and makes the peer's death harmless.
//
// # The relay
//
// When its control socket closes, the driver unmaps the rings on DPDK's interrupt thread, without
// regard for a poll loop that is reading them, and it never connects again. So the driver gets a
// private socket, and a Link relays the handshake between that and the real peer. The Link thus
// hears of a disconnection first, and takes the port out of use before it tells the driver. Frames
// never pass through it, and the peer sees ordinary memif.
// A client end whose server is down dials again at least every 100 ms.
//
// # Sleeping
//
// A loop that is about to sleep turns on memif's interrupt line (Ring.Arm), and a sender that sees
// this makes one system call to wake it (Ring.Claim, Ring.Signal). While both ends are busy, neither
// makes any.
//
// # Prefetching
//
// The peer wrote the next frames on another core, so reading them misses the cache. After each burst
// a node therefore prefetches the ring buffers of the next. Slots says where they are. The driver does
// not tell where it mapped them, so that comes from /proc/self/maps; without it a node is only slower.
package memif
