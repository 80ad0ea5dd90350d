#!/usr/bin/env bash
# Installs the Debian packages that are missing, and starts no service.
#
#   setup.sh GROUP-OR-PACKAGE...   the groups are "build" and "test"
#   setup.sh --check               installs nothing, and fails if a build would
set -euo pipefail

readonly build_packages=(
	gcc g++ libc6-dev pkg-config libdpdk-dev librocksdb-dev
)
readonly test_packages=(
	rocksdb-tools strace spin nftables iproute2 ethtool redis-tools redis-server e2fsprogs util-linux mount git
	curl dpdk-dev dpkg-dev systemd python3-redis python3-django-redis prometheus
)
readonly policy=/usr/sbin/policy-rc.d

fail() {
	echo "setup: $*" >&2
	exit 1
}

as_root() {
	if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

installed() {
	[[ $(dpkg-query --show --showformat='${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

# Debian starts a server when its package is installed, unless policy-rc.d answers 101.
forbid_services() {
	[[ -e $policy ]] && return
	trap 'as_root rm -f "$policy"' EXIT
	printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
	as_root chmod 755 "$policy"
}

# The tests start servers of their own, so those installed here must not come up at boot either.
disable_services() {
	command -v systemctl >/dev/null || return 0
	local package unit
	for package in "$@"; do
		# Its own units are the boot process, and no servers.
		[[ $package == systemd ]] && continue
		for unit in $(dpkg-query --listfiles "$package" | grep -E '/systemd/system/[^/@]+\.service$'); do
			as_root systemctl --quiet disable "${unit##*/}" || echo "setup: could not disable ${unit##*/}" >&2
		done
	done
}

# A check looks for the libraries and not for packages, so that it passes on any distribution.
if [[ ${1-} == --check ]]; then
	pkg-config --exists libdpdk rocksdb 2>/dev/null ||
		fail "pkg-config finds no DPDK or no RocksDB; on Debian, run \`make setup\`"
	exit
fi

wanted=()
for name in "$@"; do
	case $name in
	build) wanted+=("${build_packages[@]}") ;;
	test)
		wanted+=("${test_packages[@]}")
		# Debian's npm conflicts with the builds of Node that bring their own.
		command -v npm >/dev/null || wanted+=(npm)
		;;
	*) wanted+=("$name") ;;
	esac
done
((${#wanted[@]})) || fail "name a group (build, test) or a package"

if ! command -v apt-get >/dev/null; then
	echo "setup: this is not Debian, so install the likes of these yourself: ${wanted[*]}" >&2
	exit
fi

missing=()
for name in "${wanted[@]}"; do
	installed "$name" || missing+=("$name")
done
((${#missing[@]})) || exit 0

((EUID == 0)) || command -v sudo >/dev/null || fail "as root, run: apt-get install ${missing[*]}"
echo "setup: installing ${missing[*]}"
forbid_services
as_root apt-get -qq update
as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 \
	install --no-install-recommends "${missing[@]}"
disable_services "${missing[@]}"
