package replica

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/ring"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/echo"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// sleeper is where a loop sleeps: a receive queue if it reads one, and otherwise a bell.
type sleeper interface {
	poll.Waiter
	Wake()
}

// loop is one poll loop.
type loop struct {
	name    string
	sleeper sleeper
	step    poll.Step
}

// datapath is a replica's loops and the rings between them.
type datapath struct {
	busyPoll bool
	rx       []*rxStage
	workers  []*worker
	tx       []*txStage
	control  control
	// rxLoops and txLoops are empty when the first worker does that job.
	rxLoops, workerLoops, txLoops []loop

	links        []*link
	bells        []*poll.Bell
	applyLatency latency.Histogram
	stop         atomic.Bool
}

func newDatapath(node *cluster.Replica, transport packet.Transport) (*datapath, error) {
	receivers, senders := transport.Receivers(), transport.Senders()
	if len(receivers) != max(node.RXCores, 1) || len(senders) < max(node.TXCores, 1) {
		return nil, fmt.Errorf("%s needs %d receive and %d transmit queues, but its transport has %d and %d",
			node.Name, max(node.RXCores, 1), max(node.TXCores, 1), len(receivers), len(senders))
	}
	d := &datapath{busyPoll: node.BusyPoll}
	for range node.Workers + node.TXCores + 1 {
		bell, err := poll.NewBell()
		if err != nil {
			return nil, errors.Join(err, d.Close())
		}
		d.bells = append(d.bells, bell)
	}
	d.control.bell = d.bells[node.Workers+node.TXCores]
	for i := range node.Workers {
		w := &worker{index: i, applies: &d.applyLatency}
		d.workers = append(d.workers, w)
		d.workerLoops = append(d.workerLoops, loop{fmt.Sprintf("worker%d", i), d.bells[i], w.step})
	}
	if node.RXCores == 0 {
		d.workerLoops[0].sleeper = receivers[0]
	}
	d.connectRX(receivers, node.RXCores == 0)
	d.connectTX(senders[:max(node.TXCores, 1)], node.TXCores == 0)
	return d, nil
}

// connectRX joins every receive queue to every worker and to the control loop.
func (d *datapath) connectRX(queues []packet.Receiver, inline bool) {
	for i, queue := range queues {
		stage := &rxStage{queue: queue, toWorkers: make([]*link, len(d.workers))}
		d.rx = append(d.rx, stage)
		host := loop{fmt.Sprintf("rx%d", i), queue, stage.step}
		if inline {
			host, d.workers[0].rx = d.workerLoops[0], stage
		} else {
			d.rxLoops = append(d.rxLoops, host)
		}
		for k, w := range d.workers {
			if w.rx != stage {
				stage.toWorkers[k] = d.newLink(host.name, d.workerLoops[k], dataRingSize)
				w.from = append(w.from, stage.toWorkers[k])
			}
		}
		stage.toControl = d.newLink(host.name, loop{name: "control", sleeper: d.control.bell}, controlRingSize)
		d.control.from = append(d.control.from, stage.toControl)
	}
}

// connectTX gives each worker one transmit queue, which keeps its packets in order. The control
// loop uses the first.
func (d *datapath) connectTX(queues []packet.Sender, inline bool) {
	hosts := d.workerLoops[:1]
	for i, queue := range queues {
		stage := &txStage{queue: queue}
		d.tx = append(d.tx, stage)
		if inline {
			d.workers[0].tx = stage
		} else {
			d.txLoops = append(d.txLoops, loop{fmt.Sprintf("tx%d", i), d.bells[len(d.workers)+i], stage.step})
			hosts = d.txLoops
		}
	}
	connect := func(from string, queue, size int) *link {
		l := d.newLink(from, hosts[queue], size)
		d.tx[queue].from = append(d.tx[queue].from, l)
		return l
	}
	for i, w := range d.workers {
		if w.tx != nil {
			w.sender = w.tx.queue
		} else {
			w.sender = connect(d.workerLoops[i].name, i%len(queues), dataRingSize)
		}
	}
	d.control.sender = connect("control", 0, controlRingSize)
	for i, stage := range d.rx {
		stage.toTX = connect(fmt.Sprintf("echo%d", i), 0, controlRingSize)
	}
}

func (d *datapath) newLink(from string, to loop, size int) *link {
	l := &link{name: from + "-" + to.name, ring: ring.New(size), wake: to.sleeper.Wake}
	d.links = append(d.links, l)
	return l
}

// attach comes after newDatapath because the engine needs the wake hooks in order to open.
func (d *datapath) attach(core *engine.Engine, responder *echo.Responder) {
	d.control.core = core
	for _, stage := range d.rx {
		stage.core, stage.echo = core, responder
	}
	for _, w := range d.workers {
		w.core = core
	}
}

func (d *datapath) wakeWorker(index int) {
	d.workers[index].woken.Store(true)
	d.workerLoops[index].sleeper.Wake()
}

// loops returns the poll loops in the order of their lcores: RX, workers, TX. After halt, each
// waits for the loops that feed it and then empties its rings.
func (d *datapath) loops() []func() {
	var receiving, working sync.WaitGroup
	receiving.Add(len(d.rx))
	working.Add(len(d.workers))
	var loops []func()
	add := func(l loop, finish func()) {
		loops = append(loops, func() {
			poll.Run(l.sleeper, d.busyPoll, &d.stop, l.step)
			finish()
		})
	}
	for _, l := range d.rxLoops {
		add(l, receiving.Done)
	}
	for i, w := range d.workers {
		add(d.workerLoops[i], func() {
			if w.rx != nil {
				w.rx = nil
				receiving.Done()
			}
			receiving.Wait()
			drain(w.step)
			working.Done()
			if w.tx != nil {
				working.Wait()
				drain(w.tx.step)
			}
		})
	}
	for _, l := range d.txLoops {
		add(l, func() {
			working.Wait()
			drain(l.step)
		})
	}
	return loops
}

func drain(step poll.Step) {
	for worked := true; worked; {
		worked, _ = step(poll.Now())
	}
}

func (d *datapath) halt() {
	d.stop.Store(true)
	for _, loops := range [][]loop{d.rxLoops, d.workerLoops, d.txLoops} {
		for _, l := range loops {
			l.sleeper.Wake()
		}
	}
}

// counters returns each ring's depth and drops. Any goroutine may call it.
func (d *datapath) counters() map[string]uint64 {
	totals := map[string]uint64{"drop_ring_full": 0}
	for _, l := range d.links {
		totals["gauge_depth:ring="+l.name] = uint64(l.ring.Depth())
		totals["drop_ring_full"] += l.dropped.Load()
	}
	return totals
}

// Close releases the bells. No loop may be running.
func (d *datapath) Close() error {
	var err error
	for _, bell := range d.bells {
		err = errors.Join(err, bell.Close())
	}
	return err
}
