// The AF_PACKET driver takes the id of its fanout group from getpid() ^ ifindex, and has no option
// for it (drivers/net/af_packet/rte_eth_af_packet.c, in every supported release).
// Nodes that start together on one host have close pids and close interface indexes, so
// their ids often clash and the later one fails. This getpid replaces libc's, and differs from it
// only on a thread that is probing a device with a salt.
#include <sys/syscall.h>
#include <unistd.h>

#include <rte_dev.h>

#include "rte.h"

static __thread uint16_t pid_salt;

pid_t getpid(void)
{
	return (pid_t)syscall(SYS_getpid) ^ pid_salt;
}

int pp_probe(const char *devargs, uint16_t salt)
{
	pid_salt = salt;
	int err = rte_dev_probe(devargs);
	pid_salt = 0;
	return err;
}
