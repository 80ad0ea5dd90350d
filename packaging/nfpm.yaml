# build.sh sets the variables.
name: ppaxos
version: ${VERSION}
arch: ${ARCH}
section: database
maintainer: The ppaxos project
description: |-
  Replicated state machine on Partitioned Paxos
  A RocksDB key-value store whose replicas agree through P4 switches or their
  software twin, over DPDK or kernel UDP.
depends:
  - ${LIBRARIES}
  - passwd
  - e2fsprogs
  - mount
recommends:
  - dpdk
suggests:
  - rocksdb-tools
umask: 0o022
contents:
  - {src: "${STAGE}/ppaxos", dst: /usr/bin/ppaxos, expand: true}
  - {src: scripts/shards.sh, dst: /usr/sbin/ppaxos-shards}
  - {src: packaging/systemd/*.service, dst: /lib/systemd/system/}
  - {src: packaging/systemd/*-capabilities.conf, dst: /usr/share/ppaxos/}
  - {src: "${STAGE}/completion.bash", dst: /usr/share/bash-completion/completions/ppaxos, expand: true}
  - {src: "${STAGE}/completion.zsh", dst: /usr/share/zsh/vendor-completions/_ppaxos, expand: true}
  - {src: "${STAGE}/completion.fish", dst: /usr/share/fish/vendor_completions.d/ppaxos.fish, expand: true}
  - {src: p4/common/*.p4, dst: /usr/share/ppaxos/p4/common/}
  - {src: p4/tofino/*.p4, dst: /usr/share/ppaxos/p4/tofino/}
  - {src: p4/bmv2/*.p4, dst: /usr/share/ppaxos/p4/bmv2/}
  - {src: packaging/prometheus/ppaxos.rules.yml, dst: /usr/share/ppaxos/prometheus/ppaxos.rules.yml}
  - {src: docs/*.md, dst: /usr/share/doc/ppaxos/}
  - {dst: /etc/ppaxos, type: dir}
scripts:
  postinstall: packaging/postinst.sh
  preremove: packaging/prerm.sh
  postremove: packaging/postrm.sh
