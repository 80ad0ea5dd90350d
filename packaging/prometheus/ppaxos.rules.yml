# Prometheus alerts for ppaxos. Give each cluster a scrape job of its own, whose name begins with "ppaxos".
# "critical" means that clients are failing or about to; "warning", that the cluster has less to spare.
groups:
  - name: ppaxos
    rules:
      # Only the coordinator in charge has this metric, and one that is cut off reports 0 beside it.
      - alert: PpaxosClusterDown
        expr: count by (job) (up{job=~"ppaxos.*"}) unless max by (job) (ppaxos_cluster_serving) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} cannot run commands. `ppaxos status` says what it waits for."

      - alert: PpaxosReplicasDiffer
        expr: ppaxos_replica_disputed == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} differs from another replica and no majority decides, so a partition is stopped."

      - alert: PpaxosNodeUnreachable
        expr: up{job=~"ppaxos.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: PpaxosNodeFaulty
        expr: ppaxos_healthy == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a fault. Its /healthz names it."

      - alert: PpaxosNodeNotReady
        expr: ppaxos_ready == 0 and ppaxos_healthy == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not been doing its job for 15 minutes. Its /readyz says why."

      - alert: PpaxosMemberDoesNotCount
        expr: max by (job, role, node) (ppaxos_members_serving{role!="leader"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} on {{ $labels.node }} does not count towards a majority."

      - alert: PpaxosPeerUnheard
        expr: ppaxos_peer_heard == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} receives no packets from {{ $labels.peer }}."

      - alert: PpaxosLeaderFlapping
        expr: sum by (job) (increase(ppaxos_coordinator_takeovers_total[15m])) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} keeps changing its leader. Look for an overloaded host, or raise failure_timeout."

      - alert: PpaxosReplicaStandsAside
        expr: ppaxos_replica_damaged == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not yet repaired its data from the other replicas."

      # A repair can be over between two scrapes, and it still says something about the host. Most damage is
      # found at a start, before the first scrape of a new counter.
      - alert: PpaxosDamageFound
        expr: >
          ppaxos_engine_damage_found_total > 0
          and (increase(ppaxos_engine_damage_found_total[1d]) > 0 or time() - process_start_time_seconds < 86400)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found its data damaged within the last day. Check its disk and memory."

      # A replica that has never finished one reports the time 0, hence the wait.
      - alert: PpaxosScrubOverdue
        expr: time() - ppaxos_scrub_finished_timestamp_seconds > 2 * ppaxos_scrub_interval_seconds
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not finished a scrub in time. See its log, or raise scrub_rate."

      - alert: PpaxosDiskHung
        expr: ppaxos_disk_hung == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.dir }} on {{ $labels.instance }} does not respond."

      - alert: PpaxosDiskSlow
        expr: increase(ppaxos_disk_slow_fsyncs_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Fsyncs in {{ $labels.dir }} on {{ $labels.instance }} keep taking a second or more."

      # The replicas hold the same data, so their disks fill at the same time.
      - alert: PpaxosDiskAlmostFull
        expr: ppaxos_disk_free_bytes / ppaxos_disk_capacity_bytes < 0.1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The filesystem of {{ $labels.dir }} on {{ $labels.instance }} is over 90% full."

      - alert: PpaxosCertificateExpires
        expr: ppaxos_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within 30 days. `ppaxos init --refresh` renews it."

      - alert: PpaxosVersionsDiffer
        expr: count by (job) (count by (job, version) (ppaxos_build_info)) > 1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "The nodes of {{ $labels.job }} run different versions. Finish the upgrade."
