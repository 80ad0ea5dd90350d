// The C side of the binding: what cgo cannot call directly (macros, inline functions, rte_errno),
// and the two loops that move a whole burst in one call. Failures are negative errno values.
#ifndef PPAXOS_RTE_H
#define PPAXOS_RTE_H

#include <stdbool.h>
#include <stdint.h>

#define PP_MAX_PORTS 32
#define PP_RX_QUEUES 128
// Larger bursts would save calls into C, but their mbufs would not stay in the nearest cache.
#define PP_RX_BURST 64
#define PP_TX_BURST 64
#define PP_POOL_CACHE 512

struct rte_mbuf;
struct rte_mempool;

int pp_eal_init(int argc, char **argv);
int pp_lcores(unsigned *ids, int room);
int pp_launch(unsigned lcore, uintptr_t job);
int pp_run_here(uintptr_t job);
bool pp_lcores_use(unsigned cpu);

struct pp_port_info {
	uint16_t queue_pairs;
	uint8_t mac[6];
	// numa_node is negative if it is unknown.
	int numa_node;
	// These say whether the device can check and compute UDP checksums.
	bool rx_checksum, tx_checksum;
};

int pp_pool_create(const char *name, unsigned count, unsigned frame_size, bool dma, int numa_node, struct rte_mempool **pool);
int pp_probe(const char *devargs, uint16_t salt);
int pp_port_attach(const char *name, const char *devargs, uint16_t salt, struct pp_port_info *info);

struct pp_port_settings {
	uint16_t queues, descriptors;
	uint32_t mtu;
	bool rx_checksum, tx_checksum;
};

int pp_port_configure(uint16_t port, const struct pp_port_settings *settings, struct rte_mempool *pool);
int pp_port_link_up(uint16_t port);
void pp_port_prime(uint16_t port);
int pp_port_detach(uint16_t port);

struct pp_port_drops {
	uint64_t missed, rx_errors, no_mbuf, tx_errors;
};

int pp_port_drops(uint16_t port, struct pp_port_drops *drops);

// pp_slots shows where the driver of a memif port will next read or write. Other ports have zeros.
struct pp_slots {
	const struct pp_descriptor *descriptors;
	// own is the counter that this end moves, and so gives the next slot.
	const volatile uint16_t *own, *peer;
	uintptr_t buffers;
	uint16_t mask;
};

void pp_port_set_slots(uint16_t port, const struct pp_slots *rx, const struct pp_slots *tx);

struct pp_frame {
	uint8_t *data;
	uint16_t length;
	// tag is the caller's name for the queue that the frame came from.
	uint16_t tag;
	// verified says that the device vouches for the UDP checksum.
	bool verified;
};

struct pp_rx_queue {
	uint16_t port, queue, tag;
	bool checks;
};

struct pp_rx {
	struct rte_mempool *pool;
	uint32_t held;
	// plain says that each held mbuf is whole, unshared and from pool, so it can go straight back.
	bool plain;
	struct pp_rx_queue queues[PP_RX_QUEUES];
	struct pp_frame frames[PP_RX_BURST];
	struct rte_mbuf *mbufs[PP_RX_BURST];
};

uint32_t pp_receive(struct pp_rx *rx, uint32_t queues, uint32_t room);

struct pp_tx_lane {
	uint16_t port, queue;
	// count is the number of frames in the last transmission, and sent how many of them the device took.
	uint16_t count, sent;
	// sums says that the device computes the UDP checksums that its frames ask for.
	bool sums;
};

struct pp_tx_slot {
	uint8_t *data;
	uint16_t length, lane;
	// ip_offset, unless 0, asks for the checksum of a datagram whose IP header starts there.
	uint8_t ip_offset;
};

struct pp_tx {
	struct rte_mempool *pool;
	// The first `missing` slots have no mbuf, because the pool was empty.
	uint32_t missing;
	struct pp_tx_slot slots[PP_TX_BURST];
	struct rte_mbuf *mbufs[PP_TX_BURST];
	struct pp_tx_lane lanes[PP_MAX_PORTS];
};

void pp_transmit(struct pp_tx *tx, uint32_t filled, uint32_t used_lanes, uint32_t open_lanes);
void pp_tx_release(struct pp_tx *tx);

#endif
