// Package rockskv is the key-value application on RocksDB: its state machine, and a state.Store with
// one database for each partition. It needs cgo, and RocksDB 7.8 to 9.x.
//
// The default column family holds the state machine's keys exactly as they were written, so RocksDB's
// own tools read them. The family "replication" holds state.Replication.
//
// # Crashes and damage
//
// RocksDB does not record how much of its write-ahead log was fsynced. So it takes a damaged record for
// one that a crash cut short and drops the rest in silence, and after a power loss it may replay a newer
// log over the lost end of an older one. A store therefore keeps one more file, SYNCED, which it
// overwrites after each fsync with the durable lengths of the log and of the manifest. Every write batch
// also carries a random token from that file, which tells the store's logs from any others.
//
// Opening reads the files before RocksDB may. The log's batches are followed by their sequence numbers
// up to the first gap. A gap beyond the fsynced length is a crash, and RocksDB is shown only what comes
// before it. An earlier one is damage, as is a manifest that differs from the record, or a table file
// that is missing, of another size, or unsound at its end. The other blocks of a table are verified when
// they are read. OPTIONS and IDENTITY hold nothing that a store needs, and it writes them anew.
//
// A store of the first release has no SYNCED, and one that the release has opened since has an outdated
// one. There a bad record counts as damage unless it looks unwritten: cut short, or with a sector of zeros.
//
// The first error of any kind stops a store: from then on every call fails and no file changes. RocksDB
// never sees a write fail, since its assertions would then end the process.
//
// Scanning a snapshot also proves that the store could be opened again, which is what a scrub is for.
// The first scan inspects the logs and the manifest, and each scan reads the table files that it
// overlaps from the disk, past RocksDB's cache and the kernel's.
//
// # Write buffers
//
// The write buffers are RocksDB's skip lists, but filled late: a put only notes its entry, and the next
// read sorts the noted entries and links them in order. A buffer that was never read is flushed straight
// from its sorted notes. That is cheapest under puts alone, and leaves reads their usual cost.
//
// # Deleted keys
//
// A deleted key stays as a tombstone, which scans must step over, until a compaction happens to reach
// it. So scans count the tombstones that they meet, and a range that has cost them enough is compacted
// in the background.
package rockskv
