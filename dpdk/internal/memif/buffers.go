package memif

import (
	"bufio"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Slots shows where the driver will next read or write in a ring. It has the fields of rte.Slots.
type Slots struct {
	Descriptors unsafe.Pointer
	Count       int
	Own, Peer   *uint16
	// Buffers is a hint for prefetching, or 0. Nothing may be read through it.
	Buffers uintptr
}

func newSlots(ring []byte, count, cacheLine int, server bool) Slots {
	head, tail := (*uint16)(unsafe.Pointer(&ring[offsetHead])), (*uint16)(unsafe.Pointer(&ring[cacheLine]))
	slots := Slots{Descriptors: unsafe.Pointer(&ring[2*cacheLine]), Count: count, Own: head, Peer: tail}
	if server {
		slots.Own, slots.Peer = tail, head
	}
	return slots
}

// findBuffers looks up where the driver has mapped the ring's region, which the driver does not tell.
// Prefetching through a mapping of our own would leave the driver its TLB misses.
func (r *Ring) findBuffers() {
	maps, err := os.Open("/proc/self/maps")
	if err != nil {
		return
	}
	defer func() { _ = maps.Close() }() // It was only read.
	for lines := bufio.NewScanner(maps); lines.Scan(); {
		var start, end uintptr
		var access string
		var offset, inode uint64
		var major, minor uint32
		_, err := fmt.Sscanf(lines.Text(), "%x-%x %s %x %x:%x %d", &start, &end, &access, &offset, &major, &minor, &inode)
		if err == nil && inode == r.region.Ino && unix.Mkdev(major, minor) == r.region.Dev && int64(end-start) >= r.region.Size {
			r.Slots.Buffers = start
			return
		}
	}
}
