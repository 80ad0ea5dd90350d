#!/usr/bin/env bash
# Fails unless the given packages and their tests build without cgo.
#
# It compiles nothing. If every import is there without cgo, and those outside the standard library have the
# same files either way, then what builds with cgo builds without it.
set -euo pipefail

files() {
	CGO_ENABLED=$1 "${GO:-go}" list -deps -test \
		-f '{{if not .Standard}}{{.ImportPath}} {{.CgoFiles}} {{.IgnoredGoFiles}}{{end}}' "${@:2}" | sort
}

with=$(files 1 "$@")
without=$(files 0 "$@")
if ! diff <(echo "$with") <(echo "$without"); then
	echo "check-nocgo: these packages have other files without cgo" >&2
	exit 1
fi
