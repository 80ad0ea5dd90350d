#!/usr/bin/env bash
# Runs one fuzz target: fuzz.sh PACKAGE TARGET TIME
#
# When the time is up, Go 1.26 can report its own deadline as the target's failure, with no input.
# (internal/fuzz compares the error with that of a child context, which is cancelled a moment later.)
# Such a run is repeated once. Any other failure is final.
set -euo pipefail

readonly go=${GO:-go} package=$1 target=$2 time=$3
output=$(mktemp)
trap 'rm -f "$output"' EXIT

fuzz() { "$go" test -run '^$' -fuzz "^$target\$" -fuzztime "$time" "$package" 2>&1 | tee "$output"; }

if ! fuzz; then
	grep -qx ' *context deadline exceeded' "$output" && ! grep -q 'Failing input written' "$output" || exit 1
	echo "fuzz: that was the fuzzer's own deadline; running $target again"
	fuzz
fi
