#!/bin/sh
# Nothing is started or restarted: an upgrade of a cluster goes one host at a time.
set -eu
[ "$1" = configure ] || exit 0

getent passwd ppaxos >/dev/null ||
	useradd --system --user-group --home-dir /var/lib/ppaxos --shell /usr/sbin/nologin ppaxos
[ -d /var/lib/ppaxos ] || install -d -o ppaxos -g ppaxos -m 750 /var/lib/ppaxos
[ ! -d /run/systemd/system ] || systemctl daemon-reload
