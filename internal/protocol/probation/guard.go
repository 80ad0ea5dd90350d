package probation

import (
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Pipeline is what a Guard needs of a swpipeline.Switch.
type Pipeline interface {
	Handle(in packet.Packet, out *packet.Outbox)
	Suspend(log int) (epoch uint32)
	Resume(log int)
}

// Config sets up a Guard.
type Config struct {
	Cluster *cluster.Config
	// Node has acceptors, and Pipeline has just booted from its vote log with Nonce.
	Node     *cluster.Switch
	Pipeline Pipeline
	Nonce    uint32
	// FirstToken must be random for each boot.
	FirstToken uint32
	Log        *zap.Logger
}

// Guard is used by one goroutine at a time, except for Counters. It shares the pipeline's outbox.
type Guard struct {
	site     *site
	nextBeat time.Duration
	// trials has one for each log, which is nil once it has ended, or if the log had no epoch.
	trials []*trial
	// blank says, for each log, that the acceptors booted without an epoch and have had no Admit.
	blank []bool
	// open counts the trials and the blank logs.
	open int
}

// New suspends the acceptors in every log for which they have a memory.
func New(config Config) *Guard {
	s := newSite(config)
	g := &Guard{site: s, trials: make([]*trial, s.members.Logs), blank: make([]bool, s.members.Logs), open: s.members.Logs}
	for log := range g.trials {
		if epoch := s.pipeline.Suspend(log); epoch != 0 {
			g.trials[log] = newTrial(s, uint16(log), epoch)
		} else {
			g.blank[log] = true
			s.pipeline.Resume(log)
		}
	}
	return g
}

// Settled reports whether the acceptors take part in every log, for the first time since the boot.
func (g *Guard) Settled() bool { return g.open == 0 }

// OnProbation reports whether some log's trial goes on.
func (g *Guard) OnProbation() bool {
	return slices.ContainsFunc(g.trials, func(t *trial) bool { return t != nil })
}

// Take reports whether it has dealt with a packet. Others go to the coordinator or the pipeline.
func (g *Guard) Take(in packet.Packet, out *packet.Outbox) bool { return g.open > 0 && g.take(in, out) }

func (g *Guard) take(in packet.Packet, out *packet.Outbox) bool {
	var h wire.Header
	table := g.site.members
	if table.Limits.Parse(&h, in.Data) != wire.OK || !table.IsMember(in.Addr) {
		return false
	}
	t := g.trials[h.Log]
	switch {
	case h.Type == wire.Admit && h.Nonce == g.site.nonce && h.Epoch != 0 && g.blank[h.Log]:
		g.blank[h.Log] = false
		g.open--
		return false
	case t == nil || !t.take(&h, in, out):
		return false
	}
	g.review(t)
	return true
}

// Tick runs a heartbeat if one is due, and returns when to call it again.
func (g *Guard) Tick(now time.Duration, out *packet.Outbox) time.Duration {
	if g.open == 0 || !g.OnProbation() {
		return math.MaxInt64
	}
	if now >= g.nextBeat {
		g.nextBeat = now + g.site.config.Heartbeat
		g.site.beat++
		for _, t := range g.trials {
			if t != nil {
				t.tick(out)
				g.review(t)
			}
		}
	}
	return g.nextBeat
}

// review notes the end of a trial.
func (g *Guard) review(t *trial) {
	if !t.ended {
		return
	}
	g.trials[t.log] = nil
	g.open--
	if g.site.events.Inc(t.verdict); g.OnProbation() {
		return
	}
	if g.Counters()[verdictNames[believed]] > 0 {
		g.site.log.Warn("voting again on the word of the vote log, since too few other acceptors can vouch for it")
	} else {
		g.site.log.Info("voting again")
	}
}

// Counters returns how many logs' trials have ended in each way. Any goroutine may call it.
func (g *Guard) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	g.site.events.AddTo(totals)
	return totals
}
