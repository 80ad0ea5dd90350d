package sim

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/probation"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/relay"
	"github.com/partitioned-paxos/ppaxos/internal/storage/journal"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/memdisk"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/swpipeline"
)

// switchNode runs the pipeline, and on a software leader the coordinator beside it.
type switchNode struct {
	*host
	config *cluster.Switch
	// disk is nil where acceptors keep their votes in memory only.
	disk        *memdisk.FS
	pipeline    *swpipeline.Switch
	coordinator *coordinator.Coordinator
	relay       *relay.Relay
	// guard is set where disk is, unless released.
	guard    *probation.Guard
	out, own packet.Outbox
	// syncTime is how long an fsync of the vote log blocks the switch.
	syncTime time.Duration
	synced   bool
	// committed says that the last step left nothing unwritten.
	committed bool
	// released makes it believe its vote log, as version 1 does.
	released bool
}

func (s *switchNode) hasDisk() bool {
	return s.config.Acceptors > 0 && s.config.Target == cluster.Software && s.world.config.Durability == cluster.Sync
}

// replaceDisk gives the switch an empty disk, if it has one.
func (s *switchNode) replaceDisk() {
	if s.hasDisk() {
		s.disk = memdisk.New(rand.New(rand.NewPCG(s.world.random.Uint64(), 0)))
		s.disk.Fault = func(op memdisk.Op) error {
			s.synced = s.synced || op == memdisk.OpSync
			return s.touchStorage()
		}
	}
	s.world.referee.forget(s.addr)
}

func (s *switchNode) start() bool {
	err := s.open()
	if err != nil && !errors.Is(err, errInjected) && !errors.Is(err, errDead) {
		s.world.failf("%s does not start: %v", s.name, err)
	}
	return err == nil
}

func (s *switchNode) open() (err error) {
	w := s.world
	var votes swpipeline.Journal
	if s.disk != nil {
		options := journal.Options{Cluster: w.config.ID, Node: s.name, FileSize: 4 << 10, Salt: w.random.Uint64}
		var damage error
		if votes, damage, err = journal.OpenOrRestart(s.disk, s.name, options); damage != nil {
			s.noteDamage(damage)
		}
		if err != nil {
			return err
		}
	}
	nonce := w.random.Uint32()
	if s.pipeline, err = swpipeline.New(w.config, s.name, nonce, votes); err != nil {
		return err
	}
	if s.disk != nil && !s.released {
		s.guard = probation.New(probation.Config{
			Cluster: w.config, Node: s.config, Pipeline: s.pipeline, Nonce: nonce, FirstToken: w.random.Uint32(), Log: w.logger(s.name),
		})
	}
	if s.config.Leader && s.config.Target == cluster.Software {
		s.relay = relay.New(w.config, s.config)
		s.coordinator, err = coordinator.New(coordinator.Config{
			Cluster: w.config, Name: s.name, Seed: w.random.Uint64(), Log: w.logger(s.name), RoundSpan: w.shape.roundSpan,
		})
	}
	return err
}

func (s *switchNode) step(burst []packet.Packet) time.Duration {
	now, next := s.world.now, never
	if s.config.Target == cluster.Software {
		burst = s.answerEchoes(burst)
	}
	for _, in := range burst {
		if s.guard != nil && s.guard.Take(in, &s.out) {
			continue
		}
		if s.coordinator != nil && coordinator.Handles(in.Data) {
			s.coordinator.Handle(now, in, &s.own)
			s.relay.Overhear(now, in, &s.own)
		} else if s.relay == nil || !s.relay.Forward(now, in, &s.own) {
			s.pipeline.Handle(in, &s.out)
		}
	}
	if s.coordinator != nil {
		next = s.coordinator.Tick(now, &s.own)
		s.relay.OverhearOwn(now, s.own.Packets)
		s.send(&s.own)
	}
	if s.guard != nil {
		next = min(next, s.guard.Tick(now, &s.out))
	}
	s.synced = false
	err := s.pipeline.Commit(&s.out)
	if s.committed = err == nil; err != nil {
		s.world.tracef("%s: %v", s.name, err)
	}
	if s.synced && s.syncTime > 0 {
		s.pausedUntil = now + s.syncTime
	}
	s.send(&s.out)
	return next
}

func (s *switchNode) stop() {
	s.world.collect("pipeline", s.pipeline.Counters())
	if s.coordinator != nil {
		s.world.collect("coordinator", s.coordinator.Counters())
		s.world.collect("relay", s.relay.Counters())
	}
	if s.guard != nil {
		s.world.collect("probation", s.guard.Counters())
	}
	s.pipeline, s.coordinator, s.guard = nil, nil, nil
	if s.disk == nil {
		s.world.referee.forget(s.addr)
	}
}

func (s *switchNode) losePower() {
	if s.disk != nil {
		s.disk.LosePower()
	}
}
