#!/usr/bin/env bash
# Packs a built ppaxos into a Debian package: build.sh NFPM BINARY OUTPUT, from the top of the checkout.
set -euo pipefail

readonly nfpm=$1 binary=$2 output=$3
STAGE=$(mktemp -d)
trap 'rm -rf "$STAGE"' EXIT

install -m 755 "$binary" "$STAGE/ppaxos"
for shell in bash zsh fish; do
	"$binary" completion "$shell" >"$STAGE/completion.$shell"
done

# dpkg-shlibdeps works only in a source package, so it gets the least of one.
mkdir "$STAGE/debian"
printf 'Source: ppaxos\n\nPackage: ppaxos\nArchitecture: any\n' >"$STAGE/debian/control"
LIBRARIES=$(cd "$STAGE" && dpkg-shlibdeps --warnings=0 -O ppaxos)
LIBRARIES=${LIBRARIES#shlibs:Depends=}

# DPDK loads its drivers at run time, so the linker's list lacks them.
[[ $LIBRARIES =~ librte-eal([0-9]+) ]] || { echo "$binary is not linked to Debian's DPDK" >&2 && exit 1; }
for driver in mempool-ring net-memif net-af-packet net-af-xdp; do
	name=librte-$driver${BASH_REMATCH[1]}
	[[ $LIBRARIES == *"$name"* ]] || LIBRARIES+=", $name"
done

VERSION=$("$binary" version | sed -n 's/^ppaxos v//p')
ARCH=$(dpkg --print-architecture)
export STAGE LIBRARIES VERSION ARCH
mkdir -p "$(dirname "$output")"
"$nfpm" package --config packaging/nfpm.yaml --packager deb --target "$output"
