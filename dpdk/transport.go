//go:build cgo

package dpdk

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/ealargs"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/iphost"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/packet"
)

type transport struct {
	addr      packet.Addr
	log       *zap.Logger
	ports     []*port
	pool      *rte.Pool
	host      *iphost.Host
	receivers []*receiver
	senders   []packet.Sender
	outputs   []*output
	// kernel is the node's kernel socket, if it has one.
	kernel packet.Transport

	stop       context.CancelFunc
	background sync.WaitGroup
	// closing keeps Counters away from ports that are being closed.
	closing sync.Mutex
	closed  bool
}

func (t *transport) Addr() packet.Addr        { return t.addr }
func (t *transport) Senders() []packet.Sender { return t.senders }

func (t *transport) Receivers() []packet.Receiver {
	receivers := make([]packet.Receiver, len(t.receivers))
	for i, r := range t.receivers {
		receivers[i] = r
	}
	return receivers
}

func (t *transport) Launch(loops []func()) error {
	err := rte.Launch(loops)
	if errors.Is(err, rte.ErrTooFewLcores) {
		return ealargs.LcoreError(len(loops), rte.IdleLcores())
	}
	return err
}

// keepHouse runs the host's timers, and announces the node on each link that has come up.
func (t *transport) keepHouse(ctx context.Context, out *output) {
	// The second announcement covers a first that was lost while the link settled.
	const secondAnnouncement = 10
	ticksUp := make([]int, len(t.ports))
	ticker := time.NewTicker(iphost.TickInterval)
	defer ticker.Stop()
	for {
		for i, p := range t.ports {
			if ticksUp[i]++; !p.linkUp() {
				ticksUp[i] = 0
			}
			if ticksUp[i] == 1 || ticksUp[i] == secondAnnouncement {
				t.host.Announce(i, out)
			}
		}
		t.host.Tick(poll.Now(), out)
		out.Flush()
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (t *transport) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	if t.kernel != nil {
		maps.Copy(totals, t.kernel.Counters())
	}
	t.host.AddCounters(totals)
	for _, r := range t.receivers {
		r.ports.addTo(totals)
	}
	for _, out := range t.outputs {
		out.ports.addTo(totals)
		out.events.AddTo(totals)
	}
	t.closing.Lock()
	defer t.closing.Unlock()
	if !t.closed {
		for _, p := range t.ports {
			p.addCounters(totals)
		}
		totals["gauge_mbufs_in_use"] = uint64(t.pool.InUse())
	}
	return totals
}

func (t *transport) Close() error {
	t.closing.Lock()
	defer t.closing.Unlock()
	if t.closed {
		return nil
	}
	t.closed = true
	if t.stop != nil {
		t.stop()
		t.background.Wait()
	}
	var failures []error
	for _, p := range t.ports {
		failures = append(failures, p.close())
	}
	// A device that failed to close may still write to its mbufs.
	poolUnused := errors.Join(failures...) == nil
	for _, r := range t.receivers {
		r.batch.Close()
		failures = append(failures, r.close())
	}
	for _, out := range t.outputs {
		out.batch.Close()
	}
	if t.pool != nil && poolUnused {
		t.pool.Close()
	}
	if t.kernel != nil {
		failures = append(failures, t.kernel.Close())
	}
	return errors.Join(failures...)
}
