#!/usr/bin/env bash
# Compiles, with cgo off, every package but the bindings to DPDK and RocksDB and the benchmarks that link them.
set -euo pipefail

readonly go=${GO:-go} needs_cgo='/ppaxos/(dpdk|dpdk/internal/rte|replica/rockskv|replica/rockskv/internal/native|bench/replay|bench/rocksbound)$'

listed=$("$go" list ./... | grep -Ev "$needs_cgo")
mapfile -t packages <<<"$listed"
# -export compiles each package and its tests, and saves the time that linking them would take.
CGO_ENABLED=0 "$go" list -pgo=off -export -test -f '{{/* compile only */}}' "${packages[@]}"
