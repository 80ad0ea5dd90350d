# Run with: promtool test rules packaging/prometheus/ppaxos.rules_test.yml
rule_files: [ppaxos.rules.yml]
evaluation_interval: 1m
tests:
  - name: a deaf coordinator is no outage, and no coordinator is one
    interval: 1m
    input_series:
      - {series: 'up{job="ppaxos", instance="a"}', values: 1x20}
      - {series: 'up{job="other", instance="a"}', values: 0x20}
      - {series: 'ppaxos_cluster_serving{job="ppaxos", instance="a"}', values: 1x5 stale}
      - {series: 'ppaxos_cluster_serving{job="ppaxos", instance="deaf"}', values: 0x7 stale}
    alert_rule_test:
      - {alertname: PpaxosClusterDown, eval_time: 5m, exp_alerts: []}
      - alertname: PpaxosClusterDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: ppaxos}
            exp_annotations:
              summary: "ppaxos cannot run commands. `ppaxos status` says what it waits for."

  - name: a dispute that a majority settles at once is quiet
    interval: 1m
    input_series:
      - {series: 'ppaxos_replica_disputed{job="ppaxos", instance="a"}', values: 0 1 0 1 1}
    alert_rule_test:
      - {alertname: PpaxosReplicasDiffer, eval_time: 1m, exp_alerts: []}
      - alertname: PpaxosReplicasDiffer
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: ppaxos, instance: a}
            exp_annotations:
              summary: "a differs from another replica and no majority decides, so a partition is stopped."

  - name: a restart is quiet, and so are other jobs
    interval: 1m
    input_series:
      - {series: 'up{job="ppaxos", instance="a"}', values: 1 0 1 0 0 0}
      - {series: 'up{job="other", instance="a"}', values: 0x5}
    alert_rule_test:
      - {alertname: PpaxosNodeUnreachable, eval_time: 1m, exp_alerts: []}
      - alertname: PpaxosNodeUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a}
            exp_annotations:
              summary: "a does not answer."

  - name: a lasting fault
    interval: 1m
    input_series:
      - {series: 'ppaxos_healthy{job="ppaxos", instance="a"}', values: 1 1 0 0}
    alert_rule_test:
      - {alertname: PpaxosNodeFaulty, eval_time: 2m, exp_alerts: []}
      - alertname: PpaxosNodeFaulty
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a}
            exp_annotations:
              summary: "a has a fault. Its /healthz names it."

  - name: a faulty node has its own alert
    interval: 1m
    input_series:
      - {series: 'ppaxos_ready{job="ppaxos", instance="a"}', values: 0x20}
      - {series: 'ppaxos_healthy{job="ppaxos", instance="a"}', values: 1x20}
      - {series: 'ppaxos_ready{job="ppaxos", instance="b"}', values: 0x20}
      - {series: 'ppaxos_healthy{job="ppaxos", instance="b"}', values: 0x20}
    alert_rule_test:
      - {alertname: PpaxosNodeNotReady, eval_time: 14m, exp_alerts: []}
      - alertname: PpaxosNodeNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a}
            exp_annotations:
              summary: "a has not been doing its job for 15 minutes. Its /readyz says why."

  - name: standby leaders and a deaf coordinator's view are quiet
    interval: 1m
    input_series:
      - {series: 'ppaxos_members_serving{job="ppaxos", instance="a", role="replica", node="r2"}', values: 0x20}
      - {series: 'ppaxos_members_serving{job="ppaxos", instance="a", role="leader", node="s1"}', values: 0x20}
      - {series: 'ppaxos_members_serving{job="ppaxos", instance="a", role="acceptor", node="s1"}', values: 1x20}
      - {series: 'ppaxos_members_serving{job="ppaxos", instance="deaf", role="acceptor", node="s1"}', values: 0x20}
    alert_rule_test:
      - {alertname: PpaxosMemberDoesNotCount, eval_time: 14m, exp_alerts: []}
      - alertname: PpaxosMemberDoesNotCount
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, role: replica, node: r2}
            exp_annotations:
              summary: "The replica on r2 does not count towards a majority."

  - name: one silent peer
    interval: 1m
    input_series:
      - {series: 'ppaxos_peer_heard{job="ppaxos", instance="a", peer="r1"}', values: 0x9}
      - {series: 'ppaxos_peer_heard{job="ppaxos", instance="a", peer="r2"}', values: 1x9}
    alert_rule_test:
      - {alertname: PpaxosPeerUnheard, eval_time: 4m, exp_alerts: []}
      - alertname: PpaxosPeerUnheard
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a, peer: r1}
            exp_annotations:
              summary: "a receives no packets from r1."

  - name: takeovers add up over the coordinators
    interval: 1m
    input_series:
      - {series: 'ppaxos_coordinator_takeovers_total{job="ppaxos", instance="a"}', values: 0x15 1+1x6}
      - {series: 'ppaxos_coordinator_takeovers_total{job="ppaxos", instance="b"}', values: 0x15 1+1x6}
    alert_rule_test:
      - {alertname: PpaxosLeaderFlapping, eval_time: 18m, exp_alerts: []}
      - alertname: PpaxosLeaderFlapping
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos}
            exp_annotations:
              summary: "ppaxos keeps changing its leader. Look for an overloaded host, or raise failure_timeout."

  - name: a repair that takes long
    interval: 1m
    input_series:
      - {series: 'ppaxos_replica_damaged{job="ppaxos", instance="a"}', values: 1x20}
    alert_rule_test:
      - {alertname: PpaxosReplicaStandsAside, eval_time: 14m, exp_alerts: []}
      - alertname: PpaxosReplicaStandsAside
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a}
            exp_annotations:
              summary: "a has not yet repaired its data from the other replicas."

  - name: damage is remembered for a day
    interval: 1m
    input_series:
      - {series: 'ppaxos_engine_damage_found_total{job="ppaxos", instance="a"}', values: 1x1600 2x9}
      - {series: 'process_start_time_seconds{job="ppaxos", instance="a"}', values: 0x1610}
      - {series: 'ppaxos_engine_damage_found_total{job="ppaxos", instance="b"}', values: 0x1610}
      - {series: 'process_start_time_seconds{job="ppaxos", instance="b"}', values: 0x1610}
    alert_rule_test:
      - {alertname: PpaxosDamageFound, eval_time: 25h, exp_alerts: []}
      - alertname: PpaxosDamageFound
        eval_time: 23h
        exp_alerts: &damaged
          - exp_labels: {severity: warning, job: ppaxos, instance: a}
            exp_annotations:
              summary: "a found its data damaged within the last day. Check its disk and memory."
      - {alertname: PpaxosDamageFound, eval_time: 26h45m, exp_alerts: *damaged}

  - name: one replica stops scrubbing
    interval: 1m
    input_series:
      - {series: 'ppaxos_scrub_finished_timestamp_seconds{job="ppaxos", instance="a"}', values: 0x900}
      - {series: 'ppaxos_scrub_interval_seconds{job="ppaxos", instance="a"}', values: 3600x900}
      - {series: 'ppaxos_scrub_finished_timestamp_seconds{job="ppaxos", instance="b"}', values: 0+60x900}
      - {series: 'ppaxos_scrub_interval_seconds{job="ppaxos", instance="b"}', values: 3600x900}
    alert_rule_test:
      - {alertname: PpaxosScrubOverdue, eval_time: 13h, exp_alerts: []}
      - alertname: PpaxosScrubOverdue
        eval_time: 15h
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a}
            exp_annotations:
              summary: "a has not finished a scrub in time. See its log, or raise scrub_rate."

  - name: a hung disk
    interval: 1m
    input_series:
      - {series: 'ppaxos_disk_hung{job="ppaxos", instance="a", dir="/data"}', values: 0 1 1}
    alert_rule_test:
      - {alertname: PpaxosDiskHung, eval_time: 1m, exp_alerts: []}
      - alertname: PpaxosDiskHung
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a, dir: /data}
            exp_annotations:
              summary: "The disk of /data on a does not respond."

  - name: one slow fsync is quiet
    interval: 1m
    input_series:
      - {series: 'ppaxos_disk_slow_fsyncs_total{job="ppaxos", instance="a", dir="/data"}', values: 0 1x15 2+1x9}
    alert_rule_test:
      - {alertname: PpaxosDiskSlow, eval_time: 15m, exp_alerts: []}
      - alertname: PpaxosDiskSlow
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a, dir: /data}
            exp_annotations:
              summary: "Fsyncs in /data on a keep taking a second or more."

  - name: a disk fills
    interval: 1m
    input_series:
      - {series: 'ppaxos_disk_free_bytes{job="ppaxos", instance="a", dir="/data"}', values: 11x9 9x9}
      - {series: 'ppaxos_disk_capacity_bytes{job="ppaxos", instance="a", dir="/data"}', values: 100x19}
    alert_rule_test:
      - {alertname: PpaxosDiskAlmostFull, eval_time: 9m, exp_alerts: []}
      - alertname: PpaxosDiskAlmostFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, job: ppaxos, instance: a, dir: /data}
            exp_annotations:
              summary: "The filesystem of /data on a is over 90% full."

  - name: thirty days and ten minutes are left
    interval: 1m
    input_series:
      - {series: 'ppaxos_certificate_expiry_timestamp_seconds{job="ppaxos", instance="a"}', values: 2592600x20}
    alert_rule_test:
      - {alertname: PpaxosCertificateExpires, eval_time: 9m, exp_alerts: []}
      - alertname: PpaxosCertificateExpires
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos, instance: a}
            exp_annotations:
              summary: "The certificate of a expires within 30 days. `ppaxos init --refresh` renews it."

  - name: an upgrade is left half done
    interval: 1m
    input_series:
      - {series: 'ppaxos_build_info{job="ppaxos", instance="a", version="v2"}', values: 1x400}
      - {series: 'ppaxos_build_info{job="ppaxos", instance="b", version="v3"}', values: 1x400}
      - {series: 'ppaxos_build_info{job="ppaxos-test", instance="a", version="v2"}', values: 1x400}
      - {series: 'ppaxos_build_info{job="ppaxos-test", instance="b", version="v2"}', values: 1x400}
    alert_rule_test:
      - {alertname: PpaxosVersionsDiffer, eval_time: 5h, exp_alerts: []}
      - alertname: PpaxosVersionsDiffer
        eval_time: 6h
        exp_alerts:
          - exp_labels: {severity: warning, job: ppaxos}
            exp_annotations:
              summary: "The nodes of ppaxos run different versions. Finish the upgrade."
