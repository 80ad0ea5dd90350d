// DPDK's memif driver waits for one cache miss after another, since a ring's buffers are far apart
// and were last used by the peer. These hints fetch the next burst's buffers while Go works on this one.
#ifndef PPAXOS_PREFETCH_H
#define PPAXOS_PREFETCH_H

#include <rte_common.h>

#include "rte.h"

// The CPU's own prefetcher finds the rest of a longer frame.
#define PREFETCHED_BYTES 256u

struct pp_descriptor {
	uint16_t flags, region;
	uint32_t length, offset, metadata;
};

// The peer writes the descriptors, so an address may be anything. A prefetch never faults.
static inline const char *pp_slot_buffer(const struct pp_slots *ring, unsigned slot)
{
	return (const char *)(ring->buffers + ring->descriptors[slot & ring->mask].offset);
}

static inline void pp_prefetch_waiting(const struct pp_slots *ring, unsigned frames)
{
	if (ring->buffers == 0)
		return;
	unsigned slot = *ring->own, end = slot + RTE_MIN(frames, (*ring->peer - slot) & ring->mask);
	for (; slot != end; slot++) {
		const char *buffer = pp_slot_buffer(ring, slot);
		unsigned length = RTE_MIN(ring->descriptors[slot & ring->mask].length, PREFETCHED_BYTES);
		for (unsigned at = 0; at < length; at += RTE_CACHE_LINE_SIZE)
			__builtin_prefetch(buffer + at, 0, 2);
	}
}

#ifdef __x86_64__
__attribute__((target("prfchw")))
#endif
static inline void pp_prefetch_empty(const struct pp_slots *ring, unsigned frames, unsigned length)
{
	if (ring->buffers == 0)
		return;
	length = RTE_MIN(length, PREFETCHED_BYTES);
	for (unsigned slot = *ring->own, end = slot + frames; slot != end; slot++) {
		const char *buffer = pp_slot_buffer(ring, slot);
		for (unsigned at = 0; at < length; at += RTE_CACHE_LINE_SIZE)
			__builtin_prefetch(buffer + at, 1, 3);
	}
}

#endif
