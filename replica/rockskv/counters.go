package rockskv

import (
	"maps"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

type event uint8

const (
	batches event = iota
	batchWrites
	batchBytes
	gets
	scans
	syncs
	failures
	tombstones
	sweeps
)

var eventNames = []string{
	batches:     "batches",
	batchWrites: "writes",
	batchBytes:  "written_bytes",
	gets:        "gets",
	scans:       "scans",
	syncs:       "syncs",
	failures:    "errors",
	tombstones:  "scanned_tombstones",
	sweeps:      "tombstone_sweeps",
}

// The gauges come from RocksDB's properties, which unlike its Statistics cost a put nothing.
var (
	familyGauges = map[string]string{
		"gauge_memtable_bytes":           "rocksdb.size-all-mem-tables",
		"gauge_memtables_to_flush":       "rocksdb.num-immutable-mem-table",
		"gauge_table_file_bytes":         "rocksdb.live-sst-files-size",
		"gauge_pending_compaction_bytes": "rocksdb.estimate-pending-compaction-bytes",
	}
	databaseGauges = map[string]string{
		"gauge_estimated_keys":      "rocksdb.estimate-num-keys",
		"gauge_running_flushes":     "rocksdb.num-running-flushes",
		"gauge_running_compactions": "rocksdb.num-running-compactions",
		"gauge_stores_stopped":      "rocksdb.is-write-stopped",
		"gauge_background_errors":   "rocksdb.background-errors",
		"gauge_snapshots":           "rocksdb.num-snapshots",
	}
)

// Counters returns statistics summed over the stores. A name that starts with "gauge_" is a
// present level; the others only grow.
func (o *Opener) Counters() map[string]uint64 {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	totals := maps.Clone(o.retired)
	totals["gauge_stores"] = uint64(len(o.open))
	if o.cache != nil {
		totals["gauge_cache_bytes"] = o.cache.Usage()
		totals["gauge_cache_capacity_bytes"] = uint64(o.budget.cache)
	}
	for open := range o.open {
		open.addCounters(totals)
	}
	return totals
}

func (s *store) addCounters(totals map[string]uint64) {
	s.counts.AddTo(totals)
	for name, property := range databaseGauges {
		if value, ok := s.db.Property(state.Data, property); ok {
			totals[name] += value
		}
	}
	for name, property := range familyGauges {
		for space := range spaces {
			if value, ok := s.db.Property(space, property); ok {
				totals[name] += value
			}
		}
	}
	if rate, ok := s.db.Property(state.Data, "rocksdb.actual-delayed-write-rate"); ok {
		totals["gauge_stores_throttled"] += min(rate, 1)
	}
}
