// Every C file of the binding starts with this header. It stands in for the compiler flags in DPDK's
// pkg-config file, which eal.go filters out because cgo refuses one of them, -mrtm.
#ifndef PPAXOS_SUPPORTED_H
#define PPAXOS_SUPPORTED_H

#include <rte_config.h>

#define PP_DPDK_RELEASE (RTE_VER_YEAR * 100 + RTE_VER_MONTH)

// Package memif depends on how that driver behaves, so a newer release is not taken on trust.
#if (PP_DPDK_RELEASE < 2211 || PP_DPDK_RELEASE > 2411) && !defined(PPAXOS_ANY_DPDK)
#error "ppaxos needs DPDK 22.11 to 24.11: install one, build with CGO_ENABLED=0 to do without, or try this one with CGO_CPPFLAGS=-DPPAXOS_ANY_DPDK"
#endif

// From 23.11 DPDK's spin locks name the transactional memory intrinsics. The binding calls none.
#if defined(__x86_64__) && PP_DPDK_RELEASE >= 2311 && !defined(__clang__)
#pragma GCC target("rtm")
#endif

#endif
