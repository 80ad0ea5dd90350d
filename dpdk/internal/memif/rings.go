package memif

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The start of a ring in shared memory: a cookie, then 16 bits each of flags and head. The tail
// opens the next cache line, and the descriptors the one after.
const (
	offsetFlagsAndHead = 4
	offsetHead         = 6
	descriptorSize     = 16
	mostRingBits       = 15
	// flagMasked tells the sender not to signal the ring's eventfd.
	flagMasked = 1
)

// Ring is our own view of a ring that DPDK's driver fills or drains. It shows whether frames wait
// without a call into DPDK, and works memif's interrupt line, which the driver leaves off.
type Ring struct {
	flagsAndHead, tail *atomic.Uint32
	// drained is head minus tail when no frame waits. A client that receives keeps the head a whole
	// ring ahead, as an offer of empty buffers.
	drained uint16
	// Doorbell is the eventfd that the sender signals.
	Doorbell int
	Slots    Slots
	mapping  []byte
	region   unix.Stat_t
}

// Pending reports whether the receiver's driver has work.
func (r *Ring) Pending() bool {
	return uint16(r.flagsAndHead.Load()>>16)-uint16(r.tail.Load()) != r.drained
}

// Arm asks the sender to signal Doorbell. The receiver then checks Pending once more, and sleeps.
func (r *Ring) Arm() { r.flagsAndHead.And(^uint32(flagMasked)) }

// Disarm ends Arm. While a ring is armed, the driver makes a system call in every burst.
func (r *Ring) Disarm() { r.Claim() }

// Claim disarms the ring, and reports whether it was armed. A sender that gets true owes a Signal;
// until the receiver sleeps again, its further bursts cost no system call.
func (r *Ring) Claim() bool {
	return r.flagsAndHead.Load()&flagMasked == 0 && r.flagsAndHead.Or(flagMasked)&flagMasked == 0
}

var oneEvent uint64 = 1

// Signal wakes the receiver.
func (r *Ring) Signal() {
	// The write cannot block, and fails only if the counter is full, which is a signal too.
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(r.Doorbell), uintptr(unsafe.Pointer(&oneEvent)), 8)
}

// Rings are the two rings of a connected link.
type Rings struct{ RX, TX *Ring }

// layout collects the shared memory that a client describes, and owns its descriptors and mappings.
type layout struct {
	server    bool
	cacheLine int
	regions   []int
	rings     Rings
}

// maxRegions is the protocol's limit.
const maxRegions = 256

// note takes over the descriptor of a message from the client.
func (l *layout) note(m *message) error {
	switch {
	case m.kind() == kindConnect && (l.rings.RX == nil || l.rings.TX == nil):
		return errors.New("the client has not offered a ring in each direction")
	case m.kind() != kindAddRegion && m.kind() != kindAddRing:
		return nil
	case m.fd < 0:
		return errors.New("the client sent a region or ring without its descriptor")
	case m.kind() == kindAddRing:
		return l.addRing(m)
	case len(l.regions) == maxRegions:
		return errors.New("the client sent too many regions")
	}
	l.regions = append(l.regions, m.fd)
	m.kept = true
	return nil
}

func (l *layout) addRing(m *message) error {
	body := m.body()
	toServer := binary.LittleEndian.Uint16(body)&1 != 0
	region, offset := int(binary.LittleEndian.Uint16(body[4:])), int(binary.LittleEndian.Uint32(body[6:]))
	slot := &l.rings.TX
	if toServer == l.server {
		slot = &l.rings.RX
	}
	if *slot != nil {
		return errors.New("the client has several queues: configure one in each direction")
	}
	if body[10] > mostRingBits {
		return errors.New("the client's ring is larger than its counters allow")
	}
	slots := 1 << body[10]
	size := 2*l.cacheLine + slots*descriptorSize
	var file unix.Stat_t
	if region >= len(l.regions) || unix.Fstat(l.regions[region], &file) != nil ||
		offset%4 != 0 || int64(offset+size) > file.Size {
		return errors.New("the client placed a ring outside its memory")
	}
	skip := offset % unix.Getpagesize()
	mapping, err := unix.Mmap(l.regions[region], int64(offset-skip), skip+size,
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return fmt.Errorf("map a ring: %w", err)
	}
	ring := &Ring{
		flagsAndHead: (*atomic.Uint32)(unsafe.Pointer(&mapping[skip+offsetFlagsAndHead])),
		tail:         (*atomic.Uint32)(unsafe.Pointer(&mapping[skip+l.cacheLine])),
		Doorbell:     m.fd, mapping: mapping, region: file,
	}
	ring.Slots = newSlots(mapping[skip:], slots, l.cacheLine, l.server)
	if !toServer {
		ring.drained = uint16(slots)
	}
	*slot, m.kept = ring, true
	return nil
}

func (l *layout) release() error {
	var failures []error
	for _, ring := range []*Ring{l.rings.RX, l.rings.TX} {
		if ring != nil {
			failures = append(failures, unix.Munmap(ring.mapping), unix.Close(ring.Doorbell))
		}
	}
	for _, fd := range l.regions {
		failures = append(failures, unix.Close(fd))
	}
	return errors.Join(failures...)
}
