//go:build cgo

package dpdk

import (
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/memif"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
)

// memifPort opens and shuts the queues of a memif port as its link comes and goes.
type memifPort struct{ *port }

func (p memifPort) Restart() error {
	if err := p.eth.Stop(); err != nil {
		return err
	}
	return p.eth.Start()
}

func (p memifPort) Connected() bool { return p.eth.LinkUp() }

func (p memifPort) Up(rings memif.Rings) error {
	p.eth.Prime()
	p.eth.SetSlots(rte.Slots(rings.RX.Slots), rte.Slots(rings.TX.Slots))
	if err := p.rx[0].receiver.connect(p.rx[0], rings.RX); err != nil {
		return err
	}
	p.setTX(rings.TX)
	p.connections.Add(1)
	p.up.Store(true)
	return nil
}

func (p memifPort) Down() {
	p.up.Store(false)
	p.setTX(nil)
	p.rx[0].receiver.disconnect(p.rx[0])
	p.eth.SetSlots(rte.Slots{}, rte.Slots{})
}

func (p memifPort) setTX(ring *memif.Ring) {
	queue := p.tx[0]
	queue.Lock()
	defer queue.Unlock()
	queue.open, queue.ring = ring != nil, ring
}
