#!/usr/bin/env bash
# Gives each shard of a replica a filesystem of its own.
set -euo pipefail

usage() {
	cat <<USAGE
Usage: ${0##*/} [--owner USER] [--size SIZE] [--first N] DATA_DIR SOURCE...

Formats each SOURCE as ext4, mounts them on DATA_DIR/shard0, shard1 and so on,
and prints the lines for /etc/fstab. A SOURCE is a block device or an image file.
If any SOURCE or mount point holds data, nothing is changed.

  --owner USER  the user that runs the replica (default: root)
  --size SIZE   create the image files that do not exist, with this size (such as 10G)
  --first N     start at shardN, to replace one disk (default: 0)
USAGE
}

fail() {
	echo "${0##*/}: $*" >&2
	exit 1
}

# Data without a signature is looked for in this many bytes at each end of a source.
declare -ri probed_bytes=$((16 << 20)) least_bytes=$((16 << 20))

size_of() {
	if [[ -b $1 ]]; then blockdev --getsize64 "$1"; else stat --format=%s "$1"; fi
}

check_unused() {
	local source=$1 users
	if [[ -b $source ]]; then
		users=$(lsblk --noheadings --raw --output NAME,MOUNTPOINT "$source")
		[[ $users =~ ^[^[:space:]]+[[:space:]]*$ ]] || fail "$source is mounted, partitioned or part of another device"
	elif [[ -f $source ]]; then
		[[ -z $(losetup --associated "$source") ]] || fail "$source is attached to a loop device"
	else
		fail "$source is neither a block device nor a file"
	fi
}

check_blank() {
	local source=$1 signatures
	local -i bytes
	signatures=$(wipefs --no-act --noheadings --output TYPE "$source")
	[[ -z $signatures ]] || fail "$source holds data (${signatures//$'\n'/, }); if it is of no use, erase the whole device first"
	bytes=$(size_of "$source")
	((bytes >= least_bytes)) || fail "$source has $bytes bytes, and a shard needs at least $least_bytes"
	if ! cmp --silent --bytes="$probed_bytes" "$source" /dev/zero ||
		! cmp --silent --bytes="$probed_bytes" --ignore-initial="$((bytes - probed_bytes)):0" "$source" /dev/zero; then
		fail "$source holds data of an unknown kind; if it is of no use, erase the whole device first"
	fi
}

check_mount_point() {
	[[ -e $1 ]] || return 0
	[[ -d $1 ]] || fail "$1 is not a directory"
	if mountpoint --quiet "$1"; then fail "$1 is already mounted"; fi
	[[ -z $(ls --almost-all "$1") ]] || fail "$1 holds data, which a mount would hide"
}

fstab_field() {
	local field=${1//\\/\\134}
	field=${field// /\\040}
	field=${field//$'\n'/\\012}
	printf '%s' "${field//$'\t'/\\011}"
}

make_shard() {
	local source=$1 target=$2 options=noatime name
	[[ -e $source ]] || (umask 077 && truncate --size="$size" "$source")
	mkfs.ext4 -q -m 0 -L "ppaxos-${target##*/}" "$source" >&2
	if [[ -b $source ]]; then
		name=UUID=$(blkid --probe --output value --match-tag UUID "$source")
	else
		name=$source options+=,loop
	fi
	mkdir --parents "$target"
	mount --types ext4 --options "$options" "$source" "$target"
	chown "$owner:" "$target"
	chmod 700 "$target"
	printf '%s %s ext4 %s,nofail 0 2\n' "$(fstab_field "$name")" "$(fstab_field "$target")" "$options"
}

declare owner=root size= first=0
while [[ ${1-} == -* ]]; do
	case $1 in
	--owner) owner=${2-} ;;
	--size) size=$(numfmt --from=iec -- "${2-}" 2>/dev/null) || fail "--size takes a size such as 10G" ;;
	--first) first=${2-} ;;
	-h | --help) usage && exit ;;
	*) fail "unknown option $1; see --help" ;;
	esac
	shift 2 || fail "$1 needs a value"
done
(($# >= 2)) || { usage >&2 && exit 2; }
[[ $first =~ ^(0|[1-9][0-9]?)$ ]] || fail "--first takes a partition's number"
id -- "$owner" &>/dev/null || fail "there is no user $owner"
((EUID == 0)) || fail "formatting and mounting need root"

data_dir=$(realpath --canonicalize-missing -- "$1")
shift
declare -a sources=()
declare -A listed=()
for argument in "$@"; do
	source=$(realpath -- "$argument") || fail "the directory of $argument does not exist"
	[[ -z ${listed[$source]-} ]] || fail "$source is listed twice"
	if [[ -e $source ]]; then
		check_unused "$source"
		check_blank "$source"
	elif [[ $source == /dev/* ]]; then
		fail "there is no device $source"
	elif [[ -z $size ]] || ((size < least_bytes)); then
		fail "$source does not exist; to create it as an image, give a --size of 16M or more"
	fi
	check_mount_point "$data_dir/shard$((first + ${#sources[@]}))"
	listed[$source]=yes
	sources+=("$source")
done

mkdir --parents "$data_dir"
chown "$owner:" "$data_dir"
for index in "${!sources[@]}"; do
	make_shard "${sources[index]}" "$data_dir/shard$((first + index))"
done
