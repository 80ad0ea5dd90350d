// Package metrics renders a node's counters for Prometheus. It reads them at each scrape, so the
// packet path knows nothing of Prometheus.
package metrics

import (
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
)

// Handler serves what collect reports, and the figures of the Go runtime and the process.
func Handler(collect func(Sink)) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(collect), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

type collector func(Sink)

// Describe declares nothing, because the parts choose their counters' names.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect runs at each scrape.
func (c collector) Collect(metrics chan<- prometheus.Metric) { c(metrics) }

// Sink takes the metrics of one scrape, and puts "ppaxos_" before their names.
type Sink chan<- prometheus.Metric

// Labels tell the series of one metric apart.
type Labels = prometheus.Labels

var notInName = regexp.MustCompile(`[^a-zA-Z0-9_]`)

// Counters exports names of the forms "event", "drop_reason" and "gauge_level", each of which may
// end in labels, as in "rx_packets:port=0".
func (out Sink) Counters(part string, values map[string]uint64) {
	for key, value := range values {
		fields := strings.FieldsFunc(key, func(r rune) bool { return r == ':' || r == ',' })
		name, labels := strings.TrimPrefix(fields[0], part+"_"), Labels{}
		for _, field := range fields[1:] {
			label, text, _ := strings.Cut(field, "=")
			labels[label] = text
		}
		if reason, isDrop := strings.CutPrefix(name, "drop_"); isDrop {
			labels["part"], labels["reason"] = part, reason
			out.send(prometheus.CounterValue, "drops_total", "Packets and requests dropped.", value, labels)
		} else if level, isGauge := strings.CutPrefix(name, "gauge_"); isGauge {
			out.Gauge(part+"_"+level, "Current "+spaced(level)+" of the "+part+".", value, labels)
		} else {
			out.send(prometheus.CounterValue, part+"_"+name+"_total", "Count of "+spaced(name)+" in the "+part+".", value, labels)
		}
	}
}

// Latency exports a histogram of the time that an operation takes.
func (out Sink) Latency(operation string, histogram *latency.Histogram) {
	count, sum, buckets := histogram.Read()
	description := prometheus.NewDesc("ppaxos_"+operation+"_seconds", "Time taken by each "+spaced(operation)+".", nil, nil)
	out <- prometheus.MustNewConstHistogram(description, count, sum, buckets)
}

// Epoch exports the epoch, which replicas and coordinators both know.
func (out Sink) Epoch(epoch uint32) {
	out.Gauge("epoch", "The epoch, which rises each time the cluster forms.", uint64(epoch), nil)
}

// Counter exports a running total. Its name ends in "_total".
func (out Sink) Counter(name, help string, value uint64, labels Labels) {
	out.send(prometheus.CounterValue, name, help, value, labels)
}

// Time exports an instant as Unix seconds, and the zero time as 0.
func (out Sink) Time(name, help string, instant time.Time, labels Labels) {
	out.Gauge(name+"_timestamp_seconds", help, uint64(max(instant.Unix(), 0)), labels)
}

// Gauge exports a value that may go up and down.
func (out Sink) Gauge(name, help string, value uint64, labels Labels) {
	out.send(prometheus.GaugeValue, name, help, value, labels)
}

func (out Sink) send(kind prometheus.ValueType, name, help string, value uint64, labels Labels) {
	names := slices.Sorted(maps.Keys(labels))
	texts := make([]string, len(names))
	for i, label := range names {
		texts[i] = strings.ToValidUTF8(labels[label], "?")
	}
	description := prometheus.NewDesc("ppaxos_"+notInName.ReplaceAllString(name, "_"), help, names, nil)
	metric, err := prometheus.NewConstMetric(description, kind, float64(value), texts...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(description, err)
	}
	out <- metric
}

func spaced(name string) string { return strings.ReplaceAll(name, "_", " ") }

// Bit is a condition as a gauge's value.
func Bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}
