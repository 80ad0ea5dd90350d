package rte

// #include <stdlib.h>
// #include "rte.h"
import "C"

import "unsafe"

// Bounds of the batches.
const (
	MaxPorts    = C.PP_MAX_PORTS
	MaxRxQueues = C.PP_RX_QUEUES
	RxBurst     = C.PP_RX_BURST
	TxBurst     = C.PP_TX_BURST
	// txBytes ends a batch of long frames early, so that the device copies them from the nearest cache.
	txBytes = 32 << 10
	// CacheLine is the size of a cache line in DPDK's structures.
	CacheLine = C.RTE_CACHE_LINE_SIZE
)

// zeroed returns C memory for one T. Go and C share it without any pointer checks.
func zeroed[T any]() *T {
	var zero T
	memory := (*T)(C.malloc(C.size_t(unsafe.Sizeof(zero))))
	*memory = zero
	return memory
}

// RxBatch receives from several queues in one cgo call. One goroutine at a time uses it.
type RxBatch struct {
	c      *C.struct_pp_rx
	queues int
}

// NewRxBatch makes an empty batch for ports that were configured with pool.
func NewRxBatch(pool *Pool) RxBatch {
	b := RxBatch{c: zeroed[C.struct_pp_rx]()}
	b.c.pool = pool.c
	return b
}

// Poll adds a queue to the next Receive. Its frames will carry the tag.
func (b *RxBatch) Poll(port *Port, queue, tag int) {
	b.c.queues[b.queues] = C.struct_pp_rx_queue{
		port: port.id, queue: C.uint16_t(queue), tag: C.uint16_t(tag), checks: C.bool(port.Offload.RX),
	}
	b.queues++
}

// Receive frees the previous frames and returns the number of new ones, at most room. With no
// queue to poll it does nothing.
func (b *RxBatch) Receive(room int) int {
	queues := b.queues
	if queues == 0 {
		return 0
	}
	b.queues = 0
	return int(C.pp_receive(b.c, C.uint32_t(queues), C.uint32_t(min(room, RxBurst))))
}

// Frame returns a received frame, valid until the next Receive, and its queue's tag. Of a frame
// that is longer than an mbuf it returns the first part.
func (b *RxBatch) Frame(index int) (frame []byte, tag int) {
	f := &b.c.frames[index]
	return unsafe.Slice((*byte)(f.data), f.length), int(f.tag)
}

// Verified reports whether the device has found a received frame's UDP checksum right.
func (b *RxBatch) Verified(index int) bool { return bool(b.c.frames[index].verified) }

// Close frees the batch and its frames.
func (b *RxBatch) Close() {
	C.pp_receive(b.c, 0, 0)
	C.free(unsafe.Pointer(b.c))
}

// TxBatch collects frames for several queues, its lanes, and sends them in one cgo call. One
// goroutine at a time uses it.
type TxBatch struct {
	c         *C.struct_pp_tx
	frameSize int
	// filled counts the queued frames, and bytes their sizes.
	filled, bytes int
	lanes         uint32
}

// NewTxBatch makes a batch that takes its mbufs from pool.
func NewTxBatch(pool *Pool) TxBatch {
	b := TxBatch{c: zeroed[C.struct_pp_tx](), frameSize: pool.frameSize}
	b.c.pool, b.c.missing = pool.c, TxBurst
	b.Transmit(0)
	return b
}

// Connect leads a lane to a port's queue.
func (b *TxBatch) Connect(lane int, port *Port, queue int) {
	b.c.lanes[lane].port, b.c.lanes[lane].queue = port.id, C.uint16_t(queue)
	b.c.lanes[lane].sums = C.bool(port.Offload.TX)
}

// Buffer returns the room for the next frame. It returns nil when the batch is full or the pool
// was empty, which Transmit may cure.
func (b *TxBatch) Buffer() []byte {
	if b.filled == TxBurst || b.bytes >= txBytes || b.c.missing != 0 {
		return nil
	}
	return unsafe.Slice((*byte)(b.c.slots[b.filled].data), b.frameSize)
}

// Queue puts the first size bytes of the last Buffer on a lane. Unless ipOffset is 0, the frame
// is a datagram whose IP header starts there, and whose UDP checksum the device is to finish.
func (b *TxBatch) Queue(lane, size, ipOffset int) {
	slot := &b.c.slots[b.filled]
	slot.length, slot.lane, slot.ip_offset = C.uint16_t(size), C.uint16_t(lane), C.uint8_t(ipOffset)
	b.filled++
	b.bytes += size
	b.lanes |= 1 << (uint(lane) % MaxPorts)
}

// Lanes returns the set of lanes with frames, one bit each.
func (b *TxBatch) Lanes() uint32 { return b.lanes }

// Transmit sends the frames of the open lanes and drops the rest. The caller must have those
// lanes' queues to itself.
func (b *TxBatch) Transmit(open uint32) {
	C.pp_transmit(b.c, C.uint32_t(b.filled), C.uint32_t(b.lanes), C.uint32_t(open))
	b.filled, b.bytes, b.lanes = 0, 0, 0
}

// Outcome returns what became of the frames of a lane that had some in the last Transmit.
func (b *TxBatch) Outcome(lane int) (sent, dropped int) {
	l := &b.c.lanes[lane]
	return int(l.sent), int(l.count - l.sent)
}

// Close frees the batch and its stock of mbufs.
func (b *TxBatch) Close() {
	C.pp_tx_release(b.c)
	C.free(unsafe.Pointer(b.c))
}
