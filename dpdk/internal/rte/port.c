#include <errno.h>
#include <string.h>

#include <rte_dev.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>

#include "rte.h"

int pp_pool_create(const char *name, unsigned count, unsigned frame_size, bool dma, int numa_node, struct rte_mempool **pool)
{
	struct rte_pktmbuf_pool_private private = {.mbuf_data_room_size = RTE_PKTMBUF_HEADROOM + frame_size};
	// Without hugepages DPDK would give each mbuf a page of its own. That wastes TLB entries, and
	// AF_XDP, which takes the pool for one dense array, would reject the mbufs past its supposed end.
	unsigned flags = dma || rte_eal_has_hugepages() ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG;
	struct rte_mempool *made = rte_mempool_create_empty(name, count,
		sizeof(struct rte_mbuf) + private.mbuf_data_room_size, PP_POOL_CACHE, sizeof(private), numa_node, flags);
	if (made == NULL)
		return -rte_errno;
	int err = rte_mempool_set_ops_byname(made, rte_mbuf_best_mempool_ops(), NULL);
	if (err == 0) {
		rte_pktmbuf_pool_init(made, &private);
		err = rte_mempool_populate_default(made);
	}
	if (err < 0) {
		rte_mempool_free(made);
		return err;
	}
	rte_mempool_obj_iter(made, rte_pktmbuf_init, NULL);
	*pool = made;
	return 0;
}

// pp_port_attach returns the port of a device, which it probes unless EAL already has.
int pp_port_attach(const char *name, const char *devargs, uint16_t salt, struct pp_port_info *info)
{
	uint16_t port;
	int err;
	if (rte_eth_dev_get_port_by_name(name, &port) != 0) {
		if ((err = pp_probe(devargs, salt)) != 0)
			return err == -1 ? -ENODEV : err;
		if ((err = rte_eth_dev_get_port_by_name(name, &port)) != 0)
			return err;
	}
	struct rte_eth_dev_info device;
	struct rte_ether_addr mac;
	if ((err = rte_eth_dev_info_get(port, &device)) != 0 || (err = rte_eth_macaddr_get(port, &mac)) != 0)
		return err;
	info->queue_pairs = RTE_MIN(device.max_rx_queues, device.max_tx_queues);
	memcpy(info->mac, mac.addr_bytes, sizeof(info->mac));
	info->numa_node = rte_eth_dev_socket_id(port);
	info->rx_checksum = device.rx_offload_capa & RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
	info->tx_checksum = device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
	return port;
}

int pp_port_configure(uint16_t port, const struct pp_port_settings *settings, struct rte_mempool *pool)
{
	struct rte_eth_dev_info device;
	int err = rte_eth_dev_info_get(port, &device);
	if (err != 0)
		return err;
	uint16_t queues = settings->queues;
	struct rte_eth_conf conf = {
		.rxmode = {.mtu = settings->mtu, .offloads = settings->rx_checksum ? RTE_ETH_RX_OFFLOAD_UDP_CKSUM : 0},
		.txmode = {.offloads = settings->tx_checksum ? RTE_ETH_TX_OFFLOAD_UDP_CKSUM : 0},
	};
	uint64_t hashed = device.flow_type_rss_offloads & (RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_UDP);
	if (queues > 1 && hashed != 0) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = hashed;
	}
	uint16_t rx_descriptors = settings->descriptors, tx_descriptors = settings->descriptors;
	if ((err = rte_eth_dev_configure(port, queues, queues, &conf)) != 0 ||
	    (err = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx_descriptors, &tx_descriptors)) != 0)
		return err;
	unsigned socket = (unsigned)rte_eth_dev_socket_id(port);
	for (uint16_t queue = 0; queue < queues; queue++)
		if ((err = rte_eth_rx_queue_setup(port, queue, rx_descriptors, socket, NULL, pool)) != 0 ||
		    (err = rte_eth_tx_queue_setup(port, queue, tx_descriptors, socket, NULL)) != 0)
			return err;
	return 0;
}

int pp_port_link_up(uint16_t port)
{
	struct rte_eth_link link;
	return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

void pp_port_prime(uint16_t port)
{
	struct rte_mbuf *none;
	rte_eth_rx_burst(port, 0, &none, 0);
}

int pp_port_drops(uint16_t port, struct pp_port_drops *drops)
{
	struct rte_eth_stats stats;
	int err = rte_eth_stats_get(port, &stats);
	if (err == 0)
		*drops = (struct pp_port_drops){stats.imissed, stats.ierrors, stats.rx_nombuf, stats.oerrors};
	return err;
}

int pp_port_detach(uint16_t port)
{
	struct rte_eth_dev_info device;
	int err;
	if ((err = rte_eth_dev_info_get(port, &device)) != 0 || (err = rte_eth_dev_close(port)) != 0)
		return err;
	return rte_dev_remove(device.device);
}
