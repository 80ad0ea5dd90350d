package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The shared memory holds two rings of descriptors, then their buffers.
const (
	ringBits       = 10
	ringSlots      = 1 << ringBits
	cacheLine      = 64
	descriptorSize = 16
	ringSize       = 2*cacheLine + ringSlots*descriptorSize
	bufferSize     = 1600
	regionSize     = 2 * (ringSize + ringSlots*bufferSize)
	ringCookie     = 0x3e31f20
	noInterrupts   = 1
)

var native = binary.NativeEndian

// link is a memif client that works on the rings in place. Through DPDK's driver, which copies each
// frame, a generator would be slower than testpmd and would hide the difference that is sought.
type link struct {
	control *net.UnixConn
	region  []byte
	tx, rx  ring
}

type ring struct {
	// The head shares its word with the flags, which both ends set to noInterrupts.
	flagsAndHead, tail   *atomic.Uint32
	descriptors, buffers []byte
	// next is the next slot to fill or to read.
	next uint16
}

func newRing(region []byte, index int) ring {
	start, buffers := index*ringSize, 2*ringSize+index*ringSlots*bufferSize
	r := ring{
		flagsAndHead: (*atomic.Uint32)(unsafe.Pointer(&region[start+4])),
		tail:         (*atomic.Uint32)(unsafe.Pointer(&region[start+cacheLine])),
		descriptors:  region[start+2*cacheLine:], buffers: region[buffers:],
	}
	native.PutUint32(region[start:], ringCookie)
	for slot := range ringSlots {
		native.PutUint32(r.descriptors[slot*descriptorSize+4:], bufferSize)
		native.PutUint32(r.descriptors[slot*descriptorSize+8:], uint32(buffers+slot*bufferSize))
	}
	return r
}

// take returns the next slot's buffer, and sets the length in its descriptor.
func (r *ring) take(length int) []byte {
	slot := int(r.next % ringSlots)
	r.next++
	native.PutUint32(r.descriptors[slot*descriptorSize+4:], uint32(length))
	return r.buffers[slot*bufferSize:][:length]
}

func (r *ring) setHead(head uint16) { r.flagsAndHead.Store(uint32(head)<<16 | noInterrupts) }

// room returns how many frames can be queued, and waiting how many have arrived.
func (l *link) room() int    { return ringSlots - int(l.tx.next-uint16(l.tx.tail.Load())) }
func (l *link) waiting() int { return int(uint16(l.rx.tail.Load()) - l.rx.next) }

func (l *link) queue(size int) []byte { return l.tx.take(size) }
func (l *link) receive() []byte       { return l.rx.take(bufferSize) }

// publish sends the queued frames and gives the received ones' buffers back.
func (l *link) publish() {
	l.tx.setHead(l.tx.next)
	l.rx.setHead(l.rx.next + ringSlots)
}

// connect repeats the handshake until the server has started.
func connect(ctx context.Context, socket string) (*link, error) {
	for {
		l := &link{}
		err := l.handshake(socket)
		if err == nil {
			l.publish()
			return l, nil
		}
		l.close()
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("connect to its memif port: %w", err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func (l *link) handshake(socket string) (err error) {
	if l.control, err = net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: "@" + socket}); err != nil {
		return err
	}
	memory, err := unix.MemfdCreate("generator", unix.MFD_CLOEXEC)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unix.Close(memory)) }()
	doorbell, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unix.Close(doorbell)) }()
	if err := errors.Join(unix.Ftruncate(memory, regionSize), l.control.SetDeadline(time.Now().Add(patience))); err != nil {
		return err
	}
	if l.region, err = unix.Mmap(memory, 0, regionSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return err
	}
	l.tx, l.rx = newRing(l.region, 0), newRing(l.region, 1)

	const kindInit, kindAddRegion, kindAddRing, kindConnect, kindDisconnect, version = 3, 4, 5, 6, 8, 0x0200
	type addRing struct {
		Kind, ToServer, Index, Region uint16
		Offset                        uint32
		Bits                          uint8
	}
	type addRegion struct {
		Kind, Index uint16
		Size        uint64
	}
	// The server speaks first, and answers each message.
	for _, step := range []struct {
		message any
		control []byte
	}{
		{},
		{message: [2]uint16{kindInit, version}},
		{addRegion{Kind: kindAddRegion, Size: regionSize}, unix.UnixRights(memory)},
		{addRing{Kind: kindAddRing, ToServer: 1, Bits: ringBits}, unix.UnixRights(doorbell)},
		{addRing{Kind: kindAddRing, Offset: ringSize, Bits: ringBits}, unix.UnixRights(doorbell)},
		{message: uint16(kindConnect)},
	} {
		var data [128]byte
		if step.message != nil {
			if _, err := binary.Encode(data[:], native, step.message); err != nil {
				return err
			}
			if _, _, err := l.control.WriteMsgUnix(data[:], step.control, nil); err != nil {
				return err
			}
		}
		if _, err := l.control.Read(data[:]); err != nil {
			return err
		}
		if native.Uint16(data[:]) == kindDisconnect {
			return fmt.Errorf("the server refused: %q", unix.ByteSliceToString(data[6:]))
		}
	}
	return nil
}

func (l *link) close() {
	// Neither holds anything that could be lost.
	if l.control != nil {
		_ = l.control.Close()
	}
	if l.region != nil {
		_ = unix.Munmap(l.region)
	}
}
