#!/bin/sh
# The data, the cluster file and the user that owns them stay, even after a purge.
set -eu
if [ "$1" = purge ]; then
	rm -f /etc/systemd/system/multi-user.target.wants/ppaxos-*.service
fi
[ ! -d /run/systemd/system ] || systemctl daemon-reload
