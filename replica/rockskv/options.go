package rockskv

import (
	"fmt"
	"runtime"
	"strings"

	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/native"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	spaces = state.Replication + 1

	// memtables bounds each family's write buffers, counting those that wait for a flush. RocksDB
	// slows writes gently at one fewer, before it would have to stop them.
	memtables = 4
	// A small memtable stays in the CPU's cache, and is quick to sort when a read finds it unsorted.
	largestMemtable  = 4 << 20
	smallestMemtable = 64 << 10
	smallestCache    = 1 << 20
	// openFiles is shared by a replica's stores, each with at least leastOpenFiles.
	openFiles      = 2048
	leastOpenFiles = 32
)

// budget is a replica's memory, divided up.
type budget struct {
	// memtable is the size of one write buffer in each space.
	memtable [spaces]int64
	// cache is shared by all the stores, and holds indexes and filters as well as data.
	cache int64
}

// divide gives up to half of total to write buffers, and the rest to the cache.
func divide(total int64, stores int) budget {
	perStore := total / 2 / int64(stores) / memtables
	var b budget
	b.memtable[state.Data] = min(max(perStore*3/4, smallestMemtable), largestMemtable)
	b.memtable[state.Replication] = max(b.memtable[state.Data]/3, smallestMemtable)
	b.cache = max(total-b.writeBuffers(stores), smallestCache)
	return b
}

func (b budget) writeBuffers(stores int) int64 {
	return (b.memtable[state.Data] + b.memtable[state.Replication]) * memtables * int64(stores)
}

// logLimit bounds a store's write-ahead log. A log file lasts until both families have flushed
// their part of it, so under reads alone one old put would keep every later file.
func (b budget) logLimit() int64 { return max(4*b.memtable[state.Data], 4<<20) }

// settings returns RocksDB's options for one family, and with them those of the database.
func (b budget) settings(space state.Space, stores int) string {
	memtable := b.memtable[space]
	return strings.Join([]string{
		fmt.Sprint("write_buffer_size=", memtable),
		fmt.Sprint("max_write_buffer_number=", memtables),
		fmt.Sprint("arena_block_size=", min(memtable/8, 64<<10)),
		// At this rate the last memtable takes several times as long to fill as the others take to flush.
		"delayed_write_rate=8388608",
		"memtable_factory=" + native.DeferredMemtable(),
		"allow_concurrent_memtable_write=false",
		// A read of a key that is not in the memtable skips the search.
		"memtable_whole_key_filtering=true",
		"memtable_prefix_bloom_size_ratio=0.02",

		// Small memtables make many small files. Merging them in large groups costs less, and with
		// the limits far above that, a burst is throttled rather than stopped.
		"level0_file_num_compaction_trigger=8",
		"level0_slowdown_writes_trigger=48",
		"level0_stop_writes_trigger=256",
		"level_compaction_dynamic_level_bytes=true",
		"max_bytes_for_level_base=67108864",
		"target_file_size_base=33554432",
		"compression=kNoCompression",
		"bottommost_compression=kLZ4Compression",
		fmt.Sprint("max_background_flushes=", min(max(runtime.NumCPU()/4, 2), 8)),
		fmt.Sprint("max_background_compactions=", min(max(runtime.NumCPU()/4, 1), 8)),
		// Files reach the disk as they are written, so that no fsync has a large backlog.
		"bytes_per_sync=1048576",

		// Recovery is shown only whole records, so it must skip no bad one. Tools that read a running
		// store take this option too, and may find its last record unfinished.
		"wal_recovery_mode=kTolerateCorruptedTailRecords",
		fmt.Sprint("max_total_wal_size=", b.logLimit()),
		// The replica reopens a store that failed, so RocksDB need not try to resume.
		"max_bgerror_resume_count=0",

		fmt.Sprint("max_open_files=", max(openFiles/stores, leastOpenFiles)),
		"table_cache_numshardbits=2",
		"writable_file_max_buffer_size=262144",
		"max_manifest_file_size=8388608",
		"manifest_preallocation_size=65536",
		"stats_dump_period_sec=0",
		"stats_persist_period_sec=0",
	}, ";")
}

// families returns the column families, in the order of their spaces.
func (b budget) families(stores int) []native.Family {
	return []native.Family{
		state.Data:        {Name: "default", Settings: b.settings(state.Data, stores)},
		state.Replication: {Name: "replication", Settings: b.settings(state.Replication, stores)},
	}
}
