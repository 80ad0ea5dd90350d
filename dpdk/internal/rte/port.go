package rte

/*
#include <stdlib.h>
#include <rte_ethdev.h>
#include "rte.h"
*/
import "C"

import (
	"fmt"
	"sync/atomic"
	"unsafe"
)

// PoolCache is the number of mbufs that each lcore's cache aims to hold. It may hold half as many more.
const PoolCache = C.PP_POOL_CACHE

// Pool is a mempool of mbufs.
type Pool struct {
	c         *C.struct_rte_mempool
	frameSize int
}

var poolsMade atomic.Uint32

// AnyNUMANode leaves the place of memory to DPDK.
const AnyNUMANode = -1

// NewPool makes count mbufs that each hold a frame of frameSize bytes, in the memory of a NUMA node.
// With dma, hardware can use them.
func NewPool(count, frameSize int, dma bool, numaNode int) (*Pool, error) {
	name := C.CString(fmt.Sprintf("ppaxos%d", poolsMade.Add(1)))
	defer C.free(unsafe.Pointer(name))
	var made *C.struct_rte_mempool
	if _, err := configure(func() C.int {
		return C.pp_pool_create(name, C.uint(count), C.uint(frameSize), C.bool(dma), C.int(numaNode), &made)
	}); err != nil {
		return nil, err
	}
	return &Pool{c: made, frameSize: frameSize}, nil
}

// InUse counts the mbufs that are neither in the pool nor in an lcore's cache.
func (p *Pool) InUse() int { return int(C.rte_mempool_in_use_count(p.c)) }

// Close frees the pool. No port or batch may still use it.
func (p *Pool) Close() {
	control.Lock()
	defer control.Unlock()
	C.rte_mempool_free(p.c)
}

// Port is an Ethernet device.
type Port struct {
	id C.uint16_t
	// QueuePairs is the most receive and transmit queues that it can have.
	QueuePairs int
	MAC        [6]byte
	// NUMANode is where the device is, or AnyNUMANode.
	NUMANode int
	// Offload starts as all that the device can do. Turn off what is not wanted before Configure.
	Offload ChecksumOffload
	started bool
}

// ChecksumOffload says in which directions a device takes care of UDP checksums.
type ChecksumOffload struct{ RX, TX bool }

// Attach returns the port of the named device, probing it with devargs unless EAL already has. An
// AF_PACKET device needs a random salt, for the reason given in fanout.c, and any other takes 0.
func Attach(name, devargs string, salt uint16) (*Port, error) {
	cName, cDevargs := C.CString(name), C.CString(devargs)
	defer C.free(unsafe.Pointer(cName))
	defer C.free(unsafe.Pointer(cDevargs))
	var info C.struct_pp_port_info
	id, err := configure(func() C.int { return C.pp_port_attach(cName, cDevargs, C.uint16_t(salt), &info) })
	if err != nil {
		return nil, err
	}
	port := &Port{
		id: C.uint16_t(id), QueuePairs: int(info.queue_pairs), NUMANode: max(int(info.numa_node), AnyNUMANode),
		Offload: ChecksumOffload{RX: bool(info.rx_checksum), TX: bool(info.tx_checksum)},
	}
	for i, octet := range info.mac {
		port.MAC[i] = byte(octet)
	}
	return port, nil
}

func configured(call func() C.int) error {
	_, err := configure(call)
	return err
}

// Configure sets up pairs of queues, with flows spread over them where the device can. An mtu of 0
// keeps the standard one.
func (p *Port) Configure(queues, descriptors, mtu int, pool *Pool) error {
	settings := C.struct_pp_port_settings{
		queues: C.uint16_t(queues), descriptors: C.uint16_t(descriptors), mtu: C.uint32_t(mtu),
		rx_checksum: C.bool(p.Offload.RX), tx_checksum: C.bool(p.Offload.TX),
	}
	return configured(func() C.int { return C.pp_port_configure(p.id, &settings, pool.c) })
}

// SetMAC gives the device another Ethernet address.
func (p *Port) SetMAC(mac [6]byte) error {
	var address C.struct_rte_ether_addr
	*(*[6]byte)(unsafe.Pointer(&address)) = mac
	return configured(func() C.int { return C.rte_eth_dev_default_mac_addr_set(p.id, &address) })
}

// Promiscuous makes the port receive frames for every address.
func (p *Port) Promiscuous() error {
	return configured(func() C.int { return C.rte_eth_promiscuous_enable(p.id) })
}

// Start starts the port. No burst may use it during Start, Stop or Close.
func (p *Port) Start() error {
	err := configured(func() C.int { return C.rte_eth_dev_start(p.id) })
	p.started = err == nil
	return err
}

// Stop stops the port if it is started.
func (p *Port) Stop() error {
	if !p.started {
		return nil
	}
	p.started = false
	return configured(func() C.int { return C.rte_eth_dev_stop(p.id) })
}

// Close stops the port and detaches its device.
func (p *Port) Close() error {
	if err := p.Stop(); err != nil {
		return err
	}
	return configured(func() C.int { return C.pp_port_detach(p.id) })
}

// LinkUp reports whether the port has a link.
func (p *Port) LinkUp() bool {
	up, err := configure(func() C.int { return C.pp_port_link_up(p.id) })
	return err == nil && up != 0
}

// Prime polls the first queue for no frames, which makes a memif client offer its buffers to the server.
func (p *Port) Prime() { C.pp_port_prime(p.id) }

// Slots shows where a memif driver will next read or write in one ring, so that it can be prefetched.
type Slots struct {
	// Descriptors points to Count of them, a power of two.
	Descriptors unsafe.Pointer
	Count       int
	// Own is the ring's counter that this end moves, and Peer the other.
	Own, Peer *uint16
	// Buffers is where the driver has mapped the ring's region. With 0, nothing is prefetched.
	Buffers uintptr
}

func (s Slots) native() *C.struct_pp_slots {
	return &C.struct_pp_slots{
		descriptors: (*C.struct_pp_descriptor)(s.Descriptors), own: (*C.uint16_t)(s.Own), peer: (*C.uint16_t)(s.Peer),
		buffers: C.uintptr_t(s.Buffers), mask: C.uint16_t(s.Count - 1),
	}
}

// SetSlots describes the port's rings, which lie outside Go's memory. No burst may use the port meanwhile.
func (p *Port) SetSlots(rx, tx Slots) { C.pp_port_set_slots(p.id, rx.native(), tx.native()) }

// Drops holds a device's own counts of lost frames.
type Drops struct{ Missed, RxErrors, NoMbuf, TxErrors uint64 }

// Drops reads the device's counts.
func (p *Port) Drops() (Drops, error) {
	var drops C.struct_pp_port_drops
	err := configured(func() C.int { return C.pp_port_drops(p.id, &drops) })
	return Drops{
		Missed: uint64(drops.missed), RxErrors: uint64(drops.rx_errors),
		NoMbuf: uint64(drops.no_mbuf), TxErrors: uint64(drops.tx_errors),
	}, err
}
