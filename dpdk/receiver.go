//go:build cgo

package dpdk

import (
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/iphost"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// smallestFetch suits vector drivers, which return nothing when asked for too few frames.
	smallestFetch = 32

	// What cannot signal is looked at after a fraction of the time for which it has been quiet, so
	// the delay is small beside the pause that it follows.
	quietFraction      = 8
	longestKernelPause = 500 * time.Microsecond
)

// receiver polls its share of the ports' queues and, if it is the first, the kernel socket.
type receiver struct {
	// mutex is held during every use of the queues, so that a link is not taken down under a burst.
	mutex  sync.Mutex
	queues []*rxQueue
	// first is the queue to poll first. It moves on, so that a flood on one cannot starve another.
	first int

	batch rte.RxBatch
	// The batch has fetched frames, of which next is the first not yet handled.
	fetched, next int
	host          *iphost.Host
	// last has each port's latest datagram. Most frames repeat its headers.
	last [rte.MaxPorts]struct {
		headers frame.Repeat
		source  packet.Addr
	}
	// out takes ARP replies and bridged frames.
	out   *output
	ports portEvents

	kernel packet.Receiver
	// kernelDue is when to read the socket next, and kernelHeard when it last had packets.
	kernelDue, kernelHeard time.Duration

	sleeper
}

func (r *receiver) Receive(burst []packet.Packet) int {
	count := 0
	if r.kernel != nil {
		count = r.receiveKernel(burst)
	}
	if r.next == r.fetched && count < len(burst) {
		r.fetch(len(burst) - count)
	}
	if r.next == r.fetched {
		return count
	}
	for r.next < r.fetched && count < len(burst) {
		count += r.receiveRun(burst[count:])
	}
	r.out.Flush()
	r.heard = true
	return count
}

// receiveRun handles the next frames that came from one port, and returns the number of packets.
func (r *receiver) receiveRun(burst []packet.Packet) (count int) {
	_, port := r.batch.Frame(r.next)
	last, next := &r.last[port], r.next
	for ; next < r.fetched && count < len(burst); next++ {
		data, from := r.batch.Frame(next)
		if from != port {
			break
		}
		if payload := last.headers.Payload(data); payload != nil {
			burst[count] = packet.Packet{Addr: last.source, Data: payload}
			count++
		} else if in := &burst[count]; r.host.Input(port, data, r.batch.Verified(next), in, r.out) {
			last.headers.Remember(data, len(in.Data))
			last.source = in.Addr
			count++
		}
	}
	r.ports[port].Add(rxFrames, next-r.next)
	r.next = next
	return count
}

// fetch reads a burst from the queues that may have frames. When none may, it makes no cgo call.
func (r *receiver) fetch(room int) {
	r.mutex.Lock()
	if r.first++; r.first >= len(r.queues) {
		r.first = 0
	}
	r.poll(r.queues[r.first:])
	r.poll(r.queues[:r.first])
	r.fetched, r.next = r.batch.Receive(max(room, smallestFetch)), 0
	r.mutex.Unlock()
}

func (r *receiver) poll(queues []*rxQueue) {
	for _, queue := range queues {
		if queue.open && (queue.ring == nil || queue.ring.Pending()) {
			r.batch.Poll(queue.port.eth, queue.index, queue.port.index)
		}
	}
}

// receiveKernel reads the socket, which costs a system call, seldom while it is quiet. It leaves
// half of the burst to the ports.
func (r *receiver) receiveKernel(burst []packet.Packet) int {
	now := poll.Now()
	if now < r.kernelDue {
		return 0
	}
	count := r.kernel.Receive(burst[:(len(burst)+1)/2])
	if count > 0 {
		r.kernelHeard = now
	}
	r.kernelDue = now + min((now-r.kernelHeard)/quietFraction, longestKernelPause)
	return count
}
