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

// Waits, in failure timeouts.
const (
	// whileProgressing is the most that a standby lets a silent coordinator be while the logs move.
	whileProgressing = 8
	// whileForming is its patience with one that is forming an epoch, which no other can finish.
	whileForming = 25
	// establishedAfter tells a coordinator that has been in office from one that lost the start-up race.
	establishedAfter = 25
)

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
	// rival is the one that it last heard, at heardAt.
	rival   standing
	heardAt uint64
	// establishedAt is when an active coordinator has been in office long enough to take a rival for a mistake.
	establishedAt uint64
}

// standing is a coordinator's claim to be the active one.
type standing struct {
	id    uint8
	epoch uint32
	// round is the highest that it has in any log.
	round                         wire.Round
	hearsAcceptors, hearsReplicas bool
	// leader is the one that it names, or wire.NoLeader.
	leader uint8
	// forming says that it has sealed the replicas for an epoch, and has yet to start it.
	forming bool
}

// standingOf reads a View, which only a coordinator that hears the acceptors sends.
func standingOf(h *wire.Header, view *wire.ViewBody) standing {
	s := standing{id: h.Sender, epoch: h.Epoch, hearsAcceptors: true, hearsReplicas: view.HearsReplicas, leader: view.Leader}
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
	e.active, e.establishedAt = true, e.env.after(establishedAfter)
	e.env.events.Inc(activated)
	e.env.log.Info("coordinating")
	return true
}

// standDown leaves the field to a rival. The wait is random, so that two which both yield part ways.
func (e *election) standDown(why string) {
	invariant.Check(e.active, "only an active coordinator stands down")
	if e.followed || e.env.beat >= e.establishedAt {
		e.rivalSilence.Mistaken(e.env.beat) // One of the two was given up while it was alive.
	}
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
		e.standDown("another coordinator is active")
	}
	e.rivalSilence.Heard(e.env.beat, e.env.beat-e.heardAt)
	e.followed, e.rival, e.heardAt = true, rival, e.env.beat
	e.activateAt = e.env.beat + e.rivalSilence.At(e.env.beat) + e.turn()
	if rival.forming {
		e.activateAt = e.env.after(whileForming) + e.turn()
	}
	return true
}

// turn is the number of beats that it leaves to the standbys between the rival and itself.
func (e *election) turn() uint64 {
	leaders := len(e.env.members.Leaders)
	return turnGap * uint64((int(e.env.id)-int(e.rival.id)-1+leaders)%leaders)
}

// onProgress keeps a standby waiting while a log moves, since taking over would interrupt the leader.
// The wait is bounded, because only a coordinator trims.
func (e *election) onProgress() {
	if !e.active && e.followed {
		e.activateAt = max(e.activateAt, min(e.env.after(1), e.heardAt+whileProgressing*e.env.patience)+e.turn())
	}
}

// onResigned ends the wait for a coordinator that says it is stopping.
func (e *election) onResigned(id uint8) {
	if !e.active && e.followed && id == e.rival.id {
		e.activateAt, e.followed = e.env.beat+e.turn(), false
		e.env.log.Info("the active coordinator is stopping")
	}
}

// heardOfLeader reports whether the active coordinator has lately named a leader.
func (e *election) heardOfLeader(id uint8) bool {
	return e.followed && e.rival.leader == id && e.env.beat < e.heardAt+answerLasts*e.env.patience
}
