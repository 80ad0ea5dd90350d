package admin

import (
	"context"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

func (s *Server) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

// collector reads the node's atomic counters at each scrape, so the packet path knows nothing of Prometheus.
type collector struct{ server *Server }

// Describe declares nothing, because the parts choose their counters' names.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect reads every counter, histogram and status field.
func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out, options := sink(metrics), &c.server.options
	own := map[string]uint64{}
	c.server.events.AddTo(own)
	out.counters("admin", own)
	for part, read := range options.Counters {
		out.counters(part, read())
	}
	for name, histogram := range options.Latencies {
		count, sum, buckets := histogram.Read()
		description := prometheus.NewDesc("ppaxos_"+name+"_seconds", "Time taken by each "+spaced(name)+".", nil, nil)
		metrics <- prometheus.MustNewConstHistogram(description, count, sum, buckets)
	}
	status := c.server.status(context.Background())
	out.gauge("healthy", "1 unless the node has a fault.", bit(status.Fault == ""), nil)
	out.gauge("ready", "1 while the node does its job.", bit(status.Problem() == ""), nil)
	if status.Replica != nil {
		out.replica(status.Replica)
	}
	if status.Coordinator != nil {
		out.coordinator(status.Coordinator)
	}
}

type sink chan<- prometheus.Metric

var notInName = regexp.MustCompile(`[^a-zA-Z0-9_]`)

// counters exports names of the forms "event", "drop_reason" and "gauge_level", each of which may
// end in labels, as in "rx_packets:port=0".
func (out sink) counters(part string, values map[string]uint64) {
	for key, value := range values {
		fields := strings.FieldsFunc(key, func(r rune) bool { return r == ':' || r == ',' })
		name, labels := strings.TrimPrefix(fields[0], part+"_"), prometheus.Labels{}
		for _, field := range fields[1:] {
			label, text, _ := strings.Cut(field, "=")
			labels[label] = text
		}
		if reason, isDrop := strings.CutPrefix(name, "drop_"); isDrop {
			labels["part"], labels["reason"] = part, reason
			out.send(prometheus.CounterValue, "drops_total", "Packets and requests dropped.", value, labels)
		} else if level, isGauge := strings.CutPrefix(name, "gauge_"); isGauge {
			out.gauge(part+"_"+level, "Current "+spaced(level)+" of the "+part+".", value, labels)
		} else {
			out.send(prometheus.CounterValue, part+"_"+name+"_total", "Count of "+spaced(name)+" in the "+part+".", value, labels)
		}
	}
}

func (out sink) replica(status *ReplicaStatus) {
	out.gauge("epoch", epochHelp, uint64(status.Epoch), nil)
	for i, log := range status.Logs {
		labels := prometheus.Labels{"log": logName(i, len(status.Logs))}
		out.gauge("log_applied", "The first position that is not applied.", log.Applied, labels)
		out.gauge("log_durable", "The first position that is not fsynced.", log.Durable, labels)
		out.gauge("log_lag", "Instances known to be proposed and not applied.", log.Lag, labels)
	}
}

const epochHelp = "The epoch, which rises each time the cluster forms."

func (out sink) coordinator(status *coordinator.Status) {
	out.gauge("coordinator_active", "1 on the coordinator that is in charge.", bit(status.Active), nil)
	if !status.Active {
		return
	}
	out.gauge("epoch", epochHelp, uint64(status.Epoch), nil)
	out.gauge("cluster_serving", "1 while the cluster can run commands.", bit(status.Waiting == ""), nil)
	for i, log := range status.Logs {
		labels := prometheus.Labels{"log": logName(i, len(status.Logs))}
		out.gauge("log_round", "The leader round.", uint64(log.Round), labels)
		out.gauge("log_trim", "The position below which acceptors hold nothing.", log.Trim, labels)
		out.gauge("log_frontier", "The leader's next position.", log.Frontier, labels)
	}
	for role, members := range map[string][]coordinator.Member{"leader": status.Leaders, "acceptor": status.Acceptors, "replica": status.Replicas} {
		serving := map[string]uint64{}
		for _, member := range members {
			serving[member.Name] += bit(member.Serving)
		}
		for name, count := range serving {
			out.gauge("members_serving", "Armed leaders, voting acceptors and counted replicas on each node.", count,
				prometheus.Labels{"role": role, "node": name})
		}
	}
}

func (out sink) gauge(name, help string, value uint64, labels prometheus.Labels) {
	out.send(prometheus.GaugeValue, name, help, value, labels)
}

func (out sink) send(kind prometheus.ValueType, name, help string, value uint64, labels prometheus.Labels) {
	names := slices.Sorted(maps.Keys(labels))
	texts := make([]string, len(names))
	for i, label := range names {
		texts[i] = labels[label]
	}
	description := prometheus.NewDesc("ppaxos_"+notInName.ReplaceAllString(name, "_"), help, names, nil)
	metric, err := prometheus.NewConstMetric(description, kind, float64(value), texts...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(description, err)
	}
	out <- metric
}

func spaced(name string) string { return strings.ReplaceAll(name, "_", " ") }

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}
