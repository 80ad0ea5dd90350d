// Checks the parts of the binding that no virtual device reaches through Go. It prints "ok" or a complaint.
#include <stdio.h>
#include <stdlib.h>

#include "../burst.c"
#include "../fanout.c"
#include "../port.c"

#define REQUIRE(condition) \
	if (!(condition)) { \
		printf("line %d: %s does not hold\n", __LINE__, #condition); \
		exit(1); \
	}

// e1000 fills 8,192 bytes of each buffer, however large it is.
enum { ROOM = 9216, SEGMENT = 8192 };

// scatter sends a frame in the segments that such a device would make. A ring port returns them as they are.
static void scatter(uint16_t port, struct rte_mempool *pool, unsigned size)
{
	struct rte_mbuf *head = NULL;
	for (unsigned done = 0; done < size;) {
		struct rte_mbuf *segment = rte_pktmbuf_alloc(pool);
		unsigned part = RTE_MIN(size - done, (unsigned)SEGMENT);
		char *data = rte_pktmbuf_append(segment, part);
		for (unsigned i = 0; i < part; i++)
			data[i] = (char)(done++ % 251);
		if (head == NULL)
			head = segment;
		else
			REQUIRE(rte_pktmbuf_chain(head, segment) == 0);
	}
	REQUIRE(rte_eth_tx_burst(port, 0, &head, 1) == 1);
}

int main(int argc, char **argv)
{
	REQUIRE(rte_eal_init(argc, argv) >= 0);
	struct pp_port_info info;
	int port = pp_port_attach("net_ring0", "net_ring0", 0x5a5a, &info);
	REQUIRE(port >= 0);
	REQUIRE(getpid() == syscall(SYS_getpid));
	REQUIRE(pp_probe("net_nonesuch0", 0x5a5a) != 0);
	REQUIRE(getpid() == syscall(SYS_getpid));

	static struct pp_rx rx;
	REQUIRE(pp_pool_create("test", 2 * PP_POOL_CACHE, ROOM, false, SOCKET_ID_ANY, &rx.pool) == 0);
	REQUIRE(pp_port_configure(port, &(struct pp_port_settings){.queues = 1, .descriptors = 64}, rx.pool) == 0);
	REQUIRE(rte_eth_dev_start(port) == 0);
	rx.queues[0].port = port;
	scatter(port, rx.pool, 9014);
	scatter(port, rx.pool, ROOM + 1);
	REQUIRE(pp_receive(&rx, 1, PP_RX_BURST) == 2);
	REQUIRE(rx.frames[0].length == 9014);
	for (unsigned i = 0; i < 9014; i++)
		REQUIRE(rx.frames[0].data[i] == i % 251);
	REQUIRE(rx.frames[1].length == SEGMENT);
	pp_receive(&rx, 0, 0);
	REQUIRE(rte_mempool_in_use_count(rx.pool) == 0);
	puts("ok");
}
