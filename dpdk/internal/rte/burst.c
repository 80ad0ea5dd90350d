#include <rte_ethdev.h>
#include <rte_mbuf.h>

#include "rte.h"

// Vector drivers return nothing when asked for fewer frames than their stride.
#define SMALLEST_SHARE 32u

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
		for (; held < end; held++) {
			struct rte_mbuf *mbuf = rx->mbufs[held];
			uint8_t *data = rte_pktmbuf_mtod(mbuf, uint8_t *);
			rte_prefetch0(data);
			rx->frames[held] = (struct pp_frame){data, mbuf->data_len, from->tag};
			plain &= mbuf->nb_segs == 1 && rte_mbuf_refcnt_read(mbuf) == 1 && RTE_MBUF_DIRECT(mbuf) && mbuf->pool == rx->pool;
		}
	}
	rx->plain = plain;
	return rx->held = held;
}

// pp_transmit hands each used lane's mbufs to its queue, frees those that are not taken, and puts
// fresh mbufs into the emptied slots. It does not touch the device of a lane that is not open.
void pp_transmit(struct pp_tx *tx, uint32_t used_lanes, uint32_t open_lanes)
{
	struct rte_mbuf *burst[PP_TX_BURST];
	uint32_t empty = tx->missing;
	for (; used_lanes != 0; used_lanes &= used_lanes - 1) {
		unsigned index = (unsigned)__builtin_ctz(used_lanes);
		struct pp_tx_lane *lane = &tx->lanes[index];
		for (unsigned i = 0; i < lane->count; i++) {
			burst[i] = tx->mbufs[lane->slots[i]];
			burst[i]->pkt_len = burst[i]->data_len = tx->lengths[lane->slots[i]];
		}
		lane->sent = open_lanes >> index & 1 ? rte_eth_tx_burst(lane->port, lane->queue, burst, lane->count) : 0;
		rte_pktmbuf_free_bulk(burst + lane->sent, lane->count - lane->sent);
		empty += lane->count;
	}
	tx->missing = rte_pktmbuf_alloc_bulk(tx->pool, tx->mbufs, empty) == 0 ? 0 : empty;
	for (uint32_t slot = tx->missing; slot < empty; slot++)
		tx->data[slot] = rte_pktmbuf_mtod(tx->mbufs[slot], uint8_t *);
}

void pp_tx_release(struct pp_tx *tx)
{
	rte_pktmbuf_free_bulk(tx->mbufs + tx->missing, PP_TX_BURST - tx->missing);
}
