package sim

import (
	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// referee sees every packet as it is sent, whether or not it arrives, and checks the protocol's
// invariants from those and from the disks. It shares no code with the learner.
type referee struct {
	world     *world
	instances map[instanceKey]*instance
	// everChosen spans the epochs, because a new one keeps what replicas have applied.
	everChosen map[chosenValue]bool
	// applied has the values that replicas have passed on as applied, and results their replies.
	applied map[instanceKey]uint64
	results map[resultKey]uint64
	// everDurable has, for each replica and log, the most that it has truly reported as fsynced in any of its lives.
	everDurable [][]uint64
	shown       map[scope]*shown
	report      wire.ReportBody
	// excused, unless nil, is a replica that a scenario makes reply wrongly.
	excused *host
	exposure
}

// A run covers far fewer than 2^32 instances, so the low bits tell them apart.
type instanceKey struct{ epoch, log, inst uint32 }

type chosenValue struct {
	log, inst uint32
	value     uint64
}

type resultKey struct {
	session                  uint64
	log, client, seq, offset uint32
}

type instance struct{ ballots []ballot }

type ballot struct {
	round  wire.Round
	value  uint64
	voters members.Set
}

func newReferee(w *world) *referee {
	r := &referee{
		world: w, instances: map[instanceKey]*instance{}, applied: map[instanceKey]uint64{}, results: map[resultKey]uint64{},
		everChosen: map[chosenValue]bool{}, shown: map[scope]*shown{}, exposure: newExposure(w.members),
	}
	for range w.members.Replicas {
		r.everDurable = append(r.everDurable, make([]uint64, w.members.Logs))
	}
	return r
}

func (r *referee) observe(from *host, h *wire.Header, value []byte) {
	switch h.Type {
	case wire.Accept, wire.Vote:
		r.onBallot(h, xxhash.Sum64(value))
	case wire.Prepare:
		r.requireRegistered(from, h, max(h.Round.Leader(), 1)-1)
	case wire.PrepareSlot:
		r.requireRegistered(from, h, h.Round.Leader())
	case wire.SlotState:
		r.onPromise(h)
		// This may be the first that is seen of a vote whose fsync failed.
		if h.Flags&wire.FlagVoted != 0 {
			vote := *h
			vote.Type, vote.Flags, vote.Round = wire.Vote, 0, h.VRound
			r.onBallot(&vote, xxhash.Sum64(value))
		}
	case wire.Decided:
		if h.Flags&wire.FlagTrimmed == 0 {
			r.onDecided(from, h, xxhash.Sum64(value))
		}
	case wire.Reply:
		r.onReply(from, h, value)
	case wire.Report:
		r.onReport(from, h, value)
	case wire.Trim, wire.Admit:
		r.onTrim(from, h)
	case wire.LogState:
		r.onPromise(h)
		r.noteAcceptor(h)
	case wire.Seal:
		r.noteSeal(h)
	}
}

func (r *referee) chosen(b ballot) bool { return b.voters.Count() >= r.members.AcceptorQuorum() }

// onBallot checks what makes Paxos safe: a round has one value, and every round above one that has
// chosen has the chosen value.
func (r *referee) onBallot(h *wire.Header, value uint64) {
	key := instanceKey{h.Epoch, uint32(h.Log), h.Inst}
	in := r.instances[key]
	if in == nil {
		in = &instance{}
		r.instances[key] = in
	}
	index := 0
	for index < len(in.ballots) && in.ballots[index].round != h.Round {
		index++
	}
	if index == len(in.ballots) {
		in.ballots = append(in.ballots, ballot{round: h.Round, value: value})
	}
	this := &in.ballots[index]
	if this.value != value {
		r.world.failf("agreement: two values in round %#x of %+v", h.Round, key)
	}
	if h.Type == wire.Vote {
		if this.voters |= members.Set(h.Voters()); r.chosen(*this) {
			r.everChosen[chosenValue{key.log, key.inst, value}] = true
			r.noteChosen(h)
		}
	}
	for _, other := range in.ballots {
		lower, higher := other, *this
		if lower.round > higher.round {
			lower, higher = higher, lower
		}
		if r.chosen(lower) && higher.value != lower.value {
			r.world.failf("agreement: round %#x of %+v has another value than round %#x chose", higher.round, key, lower.round)
		}
	}
}

func (r *referee) onDecided(from *host, h *wire.Header, value uint64) {
	key := instanceKey{h.Epoch, uint32(h.Log), h.Inst}
	if known, seen := r.applied[key]; seen && known != value {
		r.world.failf("agreement: %s applied another value than a peer at %+v", from.name, key)
	}
	r.applied[key] = value
	if r.everChosen[chosenValue{key.log, key.inst, value}] {
		return
	}
	r.world.failf("agreement: %s applied a value that was not chosen at %d of log %d", from.name, h.Position(), h.Log)
}

func (r *referee) onReply(from *host, h *wire.Header, value []byte) {
	var head wire.ReplyHead
	part, _ := head.Get(value)
	if head.Status != wire.StatusDone || from == r.excused {
		return
	}
	key, sum := resultKey{head.Session, uint32(h.Log), h.Token, head.Seq, head.Offset}, xxhash.Sum64(part)
	if known, seen := r.results[key]; seen && known != sum {
		r.world.failf("exactly-once: %s gives a second result for %+v", from.name, key)
	}
	r.results[key] = sum
}

func (r *referee) onReport(from *host, h *wire.Header, value []byte) {
	r.report.Get(value, r.members.Logs)
	for log, progress := range r.report.Logs {
		durable := r.world.replicas[h.Sender].storage.durable(log)
		if progress.Durable > durable {
			r.world.failf("durability: %s reports %d of log %d as fsynced, and has %d", from.name, progress.Durable, log, durable)
		}
		if r.report.Confirmed && !r.report.Joining {
			r.requireKept(from, h, log, progress.Durable)
		}
		r.everDurable[h.Sender][log] = max(r.everDurable[h.Sender][log], progress.Durable)
	}
	r.noteReport(h, &r.report)
}

func (r *referee) onTrim(from *host, h *wire.Header) {
	holders := 0
	for _, durable := range r.everDurable {
		if durable[h.Log] >= h.Position() {
			holders++
		}
	}
	if holders < r.members.ReplicaQuorum() {
		r.world.failf("durability: %s trims log %d to %d, which %d replicas have fsynced", from.name, h.Log, h.Position(), holders)
	}
}

// forget notes that the acceptors at an address have lost their memory.
func (r *referee) forget(addr packet.Addr) {
	for id, at := range r.members.Acceptors {
		if at == addr {
			clear(r.admitted[id])
		}
	}
}
