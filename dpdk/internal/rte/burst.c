#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_mbuf.h>

#include "prefetch.h"
#include "rte.h"

// Vector drivers return nothing when asked for fewer frames than their stride.
#define SMALLEST_SHARE 32u

static struct {
	struct pp_slots rx, tx;
} rings[RTE_MAX_ETHPORTS];

void pp_port_set_slots(uint16_t port, const struct pp_slots *rx, const struct pp_slots *tx)
{
	rings[port].rx = *rx;
	rings[port].tx = *tx;
}

// verified reports whether a device has found a frame's UDP checksum right. "None" is virtio's word for
// data that is known to be intact, though its checksum was never computed. Anything else is for software.
static inline bool verified(const struct rte_mbuf *mbuf)
{
	uint64_t verdict = mbuf->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK;
	return verdict == RTE_MBUF_F_RX_L4_CKSUM_GOOD || verdict == RTE_MBUF_F_RX_L4_CKSUM_NONE;
}

// pp_receive frees the last burst and reads a new one, sharing the room evenly among the queues.
uint32_t pp_receive(struct pp_rx *rx, uint32_t queues, uint32_t room)
{
	if (rx->plain)
		rte_mempool_put_bulk(rx->pool, (void **)rx->mbufs, rx->held);
	else
		rte_pktmbuf_free_bulk(rx->mbufs, rx->held);
	uint32_t held = 0;
	bool plain = true;
	for (uint32_t i = 0; i < queues && held < room; i++) {
		const struct pp_rx_queue *from = &rx->queues[i];
		uint32_t left = room - held;
		uint32_t share = RTE_MIN(left, RTE_MAX(left / (queues - i), SMALLEST_SHARE));
		uint32_t end = held + rte_eth_rx_burst(from->port, from->queue, &rx->mbufs[held], (uint16_t)share);
		pp_prefetch_waiting(&rings[from->port].rx, share);
		for (; held < end; held++) {
			struct rte_mbuf *mbuf = rx->mbufs[held];
			// A device may use less of a buffer than there is: em_rctl_bsize, in drivers/net/e1000/em_rxtx.c,
			// takes 8,192 bytes of a jumbo one. The first mbuf has room for the whole of any frame within
			// the MTU. A longer frame stays in parts, and is dropped as truncated.
			if (unlikely(mbuf->nb_segs > 1))
				(void)rte_pktmbuf_linearize(mbuf);
			uint8_t *data = rte_pktmbuf_mtod(mbuf, uint8_t *);
			rte_prefetch0(data);
			rx->frames[held] = (struct pp_frame){data, mbuf->data_len, from->tag, from->checks && verified(mbuf)};
			plain &= mbuf->nb_segs == 1 && rte_mbuf_refcnt_read(mbuf) == 1 && RTE_MBUF_DIRECT(mbuf) && mbuf->pool == rx->pool;
		}
	}
	rx->plain = plain;
	return rx->held = held;
}

// pp_transmit hands each used lane's mbufs to its queue, frees those that are not taken, and puts
// fresh mbufs into the emptied slots. It does not touch the device of a lane that is not open.
void pp_transmit(struct pp_tx *tx, uint32_t filled, uint32_t used_lanes, uint32_t open_lanes)
{
	for (; used_lanes != 0; used_lanes &= used_lanes - 1) {
		unsigned index = (unsigned)__builtin_ctz(used_lanes), count = 0, length = 0;
		struct pp_tx_lane *lane = &tx->lanes[index];
		struct rte_mbuf *burst[PP_TX_BURST];
		for (unsigned i = 0; i < filled; i++) {
			if (tx->slots[i].lane != index)
				continue;
			struct rte_mbuf *mbuf = burst[count++] = tx->mbufs[i];
			mbuf->pkt_len = mbuf->data_len = length = tx->slots[i].length;
			if (lane->sums && tx->slots[i].ip_offset != 0) {
				mbuf->ol_flags = RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_UDP_CKSUM;
				mbuf->tx_offload = rte_mbuf_tx_offload(tx->slots[i].ip_offset, sizeof(struct rte_ipv4_hdr), 0, 0, 0, 0, 0);
			}
		}
		lane->count = count;
		lane->sent = 0;
		if (open_lanes >> index & 1) {
			// Devices differ in what they expect in the checksum's place, and each driver's preparation knows.
			unsigned ready = lane->sums ? rte_eth_tx_prepare(lane->port, lane->queue, burst, count) : count;
			lane->sent = rte_eth_tx_burst(lane->port, lane->queue, burst, ready);
			pp_prefetch_empty(&rings[lane->port].tx, count, length);
		}
		rte_pktmbuf_free_bulk(burst + lane->sent, count - lane->sent);
	}
	uint32_t empty = tx->missing + filled;
	tx->missing = rte_mempool_get_bulk(tx->pool, (void **)tx->mbufs, empty) == 0 ? 0 : empty;
	// A pooled mbuf is one unshared segment, and unless ol_flags asks for more a driver reads only these fields.
	for (uint32_t i = tx->missing; i < empty; i++) {
		struct rte_mbuf *mbuf = tx->mbufs[i];
		mbuf->data_off = RTE_PKTMBUF_HEADROOM;
		mbuf->ol_flags = 0;
		tx->slots[i].data = (uint8_t *)mbuf->buf_addr + RTE_PKTMBUF_HEADROOM;
	}
}

void pp_tx_release(struct pp_tx *tx)
{
	rte_pktmbuf_free_bulk(tx->mbufs + tx->missing, PP_TX_BURST - tx->missing);
}
