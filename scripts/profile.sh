#!/usr/bin/env bash
# Records the CPU profile that the Go compiler optimises ppaxos by, from local clusters under load.
set -euo pipefail

readonly output=${1:?usage: profile.sh OUTPUT}
dir=$(mktemp -d -p /dev/shm)
readonly dir ppaxos=$dir/ppaxos

stop() {
	if [[ -n ${dev_pid-} ]] && kill "$dev_pid" 2>/dev/null; then
		wait "$dev_pid" || true
	fi
	rm -rf "$dir"
}
trap stop EXIT

# load starts a cluster with the first argument's flags, and runs bench with each of the others.
load() {
	local flags line='' ready
	read -r -a flags <<<"$1"
	shift
	"$ppaxos" dev --dir "$dir/cluster" "${flags[@]}" >"$dir/output" &
	dev_pid=$!
	exec {ready}<"$dir/output"
	until [[ $line == ready* ]]; do
		read -r -u "$ready" line || { echo "profile: the cluster did not start" >&2; exit 1; }
	done
	for run; do
		read -r -a flags <<<"$run"
		"$ppaxos" bench --cluster "$dir/cluster/cluster.toml" --duration 6s "${flags[@]}" >/dev/null
	done
	kill "$dev_pid"
	wait "$dev_pid"
	unset dev_pid
	exec {ready}<&-
	rm -r "$dir/cluster"
}

# Without -trimpath the profile would name the directories of the machine that made it.
"${GO:-go}" build -trimpath -pgo=off -o "$ppaxos" ./cmd/ppaxos
mkfifo "$dir/output"
mkdir "$dir/profiles"
export PPAXOS_CPU_PROFILES=$dir/profiles
load "--io dpdk --app noop --partitions 1 --durability wal --colocate" "--batch 1 --in-flight 2048" "--in-flight 8192"
load "--io dpdk --app noop --partitions 1 --durability wal" "--batch 1 --in-flight 2048"
load "--io udp" "--in-flight 8192" "--workload ycsb-a --batch 1 --in-flight 2048"
"${GO:-go}" tool pprof -proto -output "$output" "$dir"/profiles/*
