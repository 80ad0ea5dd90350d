#!/usr/bin/env bash
# Starts a local DPDK cluster, drives puts into its three RocksDB replicas, compares them and stops.
set -euo pipefail

readonly ppaxos=${1:-bin/ppaxos}
dir=$(mktemp -d -t ppaxos-demo.XXXXXX)
readonly dir cluster=$dir/cluster.toml

stop() {
	if [[ -n ${dev_pid-} ]] && kill "$dev_pid" 2>/dev/null; then
		wait "$dev_pid" || true
	fi
	rm -rf "$dir"
}
trap stop EXIT

step() { printf '\n== %s\n' "$*"; }

step "Starting 2 leaders, 3 acceptors and 3 replicas on DPDK"
mkfifo "$dir/output"
"$ppaxos" dev --dir "$dir" --io dpdk --app rocksdb >"$dir/output" &
dev_pid=$!
exec {output}<"$dir/output"
line=
until [[ $line == ready* ]]; do
	read -r -u "$output" line || { echo "demo: the cluster did not start" >&2; exit 1; }
	echo "$line"
done

step "Writing a key and reading it back"
"$ppaxos" kv put greeting "hello from three replicas" --cluster "$cluster"
"$ppaxos" kv get greeting --cluster "$cluster"

step "Driving puts for 5 seconds"
"$ppaxos" bench --cluster "$cluster" --workload put --duration 5s --in-flight 4096

step "Comparing the replicas"
"$ppaxos" verify --cluster "$cluster"

step "Stopping"
kill "$dev_pid"
wait "$dev_pid"
unset dev_pid
