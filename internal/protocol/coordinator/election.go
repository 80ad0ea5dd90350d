package coordinator

import (
	"cmp"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// turnGap is the number of beats between one standby's turn and the next one's.
const turnGap = 2

// election decides whether this coordinator is the active one or a standby. Two active coordinators
// are safe, only slow.
type election struct {
	env    *env
	active bool
	// activateAt is the beat at which a standby stops waiting for the active coordinator.
	activateAt   uint64
	rivalSilence controller.Patience
	// followed says that it has heard an active coordinator, so that a rival is not just the start-up race.
	followed bool
}

// standing is a coordinator's claim to be the active one.
type standing struct {
	id    uint8
	epoch uint32
	// round is the highest that it has in any log.
	round                         wire.Round
	hearsAcceptors, hearsReplicas bool
}

// standingOf reads a View, which only a coordinator that hears the acceptors sends.
func standingOf(h *wire.Header, view *wire.ViewBody) standing {
	s := standing{id: h.Sender, epoch: h.Epoch, hearsAcceptors: true, hearsReplicas: view.HearsReplicas}
	for _, log := range view.Logs {
		s.round = max(s.round, log.Round)
	}
	return s
}

func (s standing) outranks(rival standing) bool {
	if !s.hearsAcceptors || rival.hearsReplicas && !s.hearsReplicas {
		return false
	}
	return cmp.Or(cmp.Compare(s.epoch, rival.epoch), cmp.Compare(s.round, rival.round), cmp.Compare(rival.id, s.id)) > 0
}

func newElection(e *env) *election {
	return &election{env: e, rivalSilence: controller.NewPatience(e.patience), activateAt: e.after(1) + turnGap*uint64(e.id)}
}

// tick reports whether a standby has just become active.
func (e *election) tick() bool {
	if e.active || e.env.beat < e.activateAt {
		return false
	}
	e.active = true
	e.env.events.Inc(activated)
	e.env.log.Info("coordinating")
	return true
}

// standDown leaves the field to a rival. The wait is random, so that two which both yield part ways.
func (e *election) standDown(why string) {
	invariant.Check(e.active, "only an active coordinator stands down")
	e.active = false
	e.activateAt = e.env.after(1) + e.env.random.Uint64N(2*e.env.patience)
	e.env.events.Inc(stoodDown)
	e.env.log.Info("standing by", zap.String("reason", why))
}

// follows takes the heartbeat of an active coordinator, and reports whether this one is now its standby.
func (e *election) follows(ours, rival standing) bool {
	// A coordinator that the replicas do not reach cannot trim, so it holds nobody back.
	if rival.id == ours.id || !rival.hearsReplicas && ours.hearsReplicas {
		return false
	}
	if e.active {
		if ours.outranks(rival) {
			return false
		}
		if e.followed {
			e.rivalSilence.Mistaken(e.env.beat)
		}
		e.standDown("another coordinator is active")
	}
	e.followed = true
	leaders := len(e.env.members.Leaders)
	turn := (int(ours.id) - int(rival.id) - 1 + leaders) % leaders
	e.activateAt = e.env.beat + e.rivalSilence.At(e.env.beat) + turnGap*uint64(turn)
	return true
}
