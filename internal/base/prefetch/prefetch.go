// Package prefetch asks the CPU for memory that is about to be written. A log that is larger than the
// caches would otherwise stall each write, since the CPU's own prefetcher stops at every page's end.
package prefetch

// distance gives the memory time to arrive while short values are written.
const distance = 512

// Ahead is for a log that is written in order, whose next value starts at next and is likely to have
// size bytes. It only hints, and leaves out what lies past the log's end.
func Ahead(log []byte, next, size int) {
	if from := next + distance; from+size <= len(log) {
		lines(log[from : from+size])
	}
}
