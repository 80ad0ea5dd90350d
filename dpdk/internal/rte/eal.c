#include <errno.h>
#include <pthread.h>
#include <stdio.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_launch.h>
#include <rte_lcore.h>
#include <rte_log.h>

#include "_cgo_export.h"

// The CPUs that the process could use before EAL pinned anything.
static cpu_set_t unpinned;

static ssize_t write_log(void *cookie, const char *text, size_t size)
{
	(void)cookie;
	ppLog(rte_log_cur_msg_loglevel(), (char *)text, (int)size);
	return (ssize_t)size;
}

// A new thread inherits its creator's CPUs, so one that RocksDB starts from a poll loop would share
// that loop's core for good. A default affinity overrides the inherited one.
static int unpin_new_threads(void)
{
	pthread_attr_t attr;
	int err = pthread_getattr_default_np(&attr);
	if (err != 0)
		return -err;
	err = pthread_attr_setaffinity_np(&attr, sizeof(unpinned), &unpinned);
	if (err == 0)
		err = pthread_setattr_default_np(&attr);
	pthread_attr_destroy(&attr);
	return -err;
}

int pp_eal_init(int argc, char **argv)
{
	if (sched_getaffinity(0, sizeof(unpinned), &unpinned) != 0)
		return -errno;
	FILE *log = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log});
	if (log == NULL)
		return -errno;
	rte_openlog_stream(log);
	int parsed = rte_eal_init(argc, argv);
	if (parsed < 0)
		return rte_errno != 0 ? -rte_errno : -EINVAL;
	int err = unpin_new_threads();
	return err != 0 ? err : parsed;
}

// pp_lcores lists the lcores, the main one first.
int pp_lcores(unsigned *ids, int room)
{
	int count = 0;
	unsigned lcore;
	ids[count++] = rte_get_main_lcore();
	RTE_LCORE_FOREACH_WORKER(lcore)
		if (count < room)
			ids[count++] = lcore;
	return count;
}

bool pp_lcores_use(unsigned cpu)
{
	unsigned lcore;
	RTE_LCORE_FOREACH(lcore) {
		rte_cpuset_t cpus = rte_lcore_cpuset(lcore);
		if (CPU_ISSET(cpu, &cpus))
			return true;
	}
	return false;
}

// pp_run_here runs a job on the calling lcore, which is pinned only for that long.
int pp_run_here(uintptr_t job)
{
	rte_cpuset_t cpus = rte_lcore_cpuset(rte_lcore_id());
	int result = sched_setaffinity(0, sizeof(cpus), &cpus) == 0 ? 0 : -errno;
	ppRunJob(job);
	if (sched_setaffinity(0, sizeof(unpinned), &unpinned) != 0)
		result = -errno;
	return result;
}

static int run_job(void *job)
{
	return pp_run_here((uintptr_t)job);
}

int pp_launch(unsigned lcore, uintptr_t job)
{
	return rte_eal_remote_launch(run_job, (void *)job, lcore);
}
