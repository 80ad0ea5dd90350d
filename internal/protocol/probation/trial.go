package probation

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Waits, in failure timeouts.
const (
	// believeAfter is how long too few acceptors may answer before the vote log is believed.
	believeAfter = 50
	// stuckAfter is the same for recoveries that get no further, as at a vote that exceeds a lowered mtu.
	stuckAfter = 250
	// strandedAfter is how long a readmission may show no sign of coming before a recovery is tried instead.
	strandedAfter = 100
	// turnLasts is how long it waits for each acceptor whose turn to recover comes first, while none moves.
	turnLasts = 10
	// maxDoublings caps the wait for promises, which doubles with each try so that it outgrows a slow disk.
	maxDoublings = 4
)

// trial is the probation of one log.
type trial struct {
	site  *site
	log   uint16
	epoch uint32
	peers peers
	// witnessedAt is the last beat at which enough acceptors answered for a readmission or a recovery.
	witnessedAt uint64
	// movedAt is the last at which a majority voted without it, or a recovery read beyond furthest,
	// which has an entry for this switch and for each whose turn comes first.
	movedAt  uint64
	furthest [cluster.MaxAcceptors]uint64
	// yieldedAt is the last at which one of those others read anything, even for a second time.
	yieldedAt uint64
	// probes has the Prepare of each coordinator that awaits an answer.
	probes   []probe
	recovery *recovery
	tries    int
	// stranded allows one recovery although a majority votes. A coordinator that reaches too few of that
	// majority can neither serve without this switch nor readmit it.
	stranded bool

	ended   bool
	verdict verdict
}

type probe struct {
	header wire.Header
	// question is the first that was asked after it came, or 0 if there is no probe.
	question uint32
}

func newTrial(s *site, log uint16, epoch uint32) *trial {
	return &trial{site: s, log: log, epoch: epoch, peers: peers{site: s, epoch: epoch}, probes: make([]probe, len(s.members.Coordinators))}
}

func (t *trial) end(v verdict) {
	t.ended, t.verdict = true, v
	t.site.pipeline.Resume(int(t.log))
}

// take reports whether it has dealt with a member's packet.
func (t *trial) take(h *wire.Header, in packet.Packet, out *packet.Outbox) bool {
	switch h.Type {
	case wire.Prepare, wire.PrepareSlot:
		t.onQuestion(h, in, out)
	case wire.Admit:
		t.onAdmit(h, in, out)
	case wire.LogState, wire.SlotState:
		question, ours := t.site.answered(h.Token)
		if !ours || !members.SentBy(t.site.members.Acceptors, h.Sender, in.Addr) {
			return false
		}
		t.onAnswer(h, question, h.Value(in.Data), out)
	default:
		return false
	}
	return true
}

// onQuestion lets only other trials see the vote log, since they allow for its being wrong.
func (t *trial) onQuestion(h *wire.Header, in packet.Packet, out *packet.Outbox) {
	if h.Flags&wire.FlagProbation != 0 {
		if t.recovery != nil && h.Round > t.recovery.round {
			t.recovery.outbid = true
		}
		if asker := int(h.Sender); h.Type == wire.Prepare && h.Position() != 0 && asker < t.site.first {
			t.yieldedAt = t.site.beat
			t.noteRead(asker, h.Position())
		}
		queued := len(out.Packets)
		t.site.pipeline.Handle(in, out)
		for _, p := range out.Packets[queued:] {
			var answer wire.Header
			if answer.Get(p.Data); answer.Type == wire.LogState {
				answer.Flags = wire.FlagProbation
				answer.Put(p.Data)
			}
		}
		return
	}
	if id := slices.Index(t.site.members.Coordinators, in.Addr); id >= 0 && h.Type == wire.Prepare && t.probes[id].question == 0 {
		t.probes[id] = probe{header: *h, question: t.poll(0, 0, out)}
	}
}

// noteRead takes the position up to which an acceptor's recovery has just read.
func (t *trial) noteRead(acceptor int, position uint64) {
	if position > t.furthest[acceptor] {
		t.movedAt, t.furthest[acceptor] = t.site.beat, position
	}
}

// answerProbes says that the acceptors lost their memory, so that the coordinator readmits them. It
// waits until a majority has been found voting after the probe came, so the answer can never be part
// of the evidence that ends an epoch.
func (t *trial) answerProbes(out *packet.Outbox) {
	for id := range t.probes {
		p := &t.probes[id]
		if p.question == 0 || !t.peers.majorityVotes(p.question) {
			continue
		}
		h := wire.Header{Type: wire.LogState, Cluster: p.header.Cluster, Log: t.log, Round: p.header.Round, Token: p.header.Token, Nonce: t.site.nonce}
		for acceptor := range t.site.own.Count() {
			h.Sender = uint8(t.site.first + acceptor)
			out.Add(t.site.members.Coordinators[id], h.Build(out))
		}
		p.question = 0
	}
}

// onAdmit ends the trial. In the same epoch the slots stay: the Admit's round is at least any promise
// that the log may lack, and every instance that a missing vote helped to choose is below its trim point.
func (t *trial) onAdmit(h *wire.Header, in packet.Packet, out *packet.Outbox) {
	switch {
	case h.Nonce != t.site.nonce || h.Epoch < t.epoch:
		return
	case h.Epoch > t.epoch:
		t.site.pipeline.Handle(in, out)
	default:
		fence, unsent := *h, packet.Outbox{}
		for _, fence.Type = range []wire.Type{wire.Prepare, wire.Trim} {
			t.site.tell(fence, nil, &unsent)
		}
	}
	t.end(readmitted)
}

func (t *trial) onAnswer(h *wire.Header, question uint32, value []byte, out *packet.Outbox) {
	if h.Type == wire.LogState {
		t.peers.take(h, question)
		t.answerProbes(out)
	}
	if t.recovery != nil {
		t.recovery.take(h, question, value, out)
	}
	t.judge(out)
}

// poll asks every acceptor to promise a round, or with 0 only for its state. It returns the question's number.
// Read is how far a recovery has come, if it is moving, and otherwise 0: those whose turn comes later then
// go on waiting, since their rounds would throw its work away.
func (t *trial) poll(round wire.Round, read uint64, out *packet.Outbox) uint32 {
	h, number := t.site.question(wire.Prepare, t.log, t.epoch)
	h.Round = round
	h.SetPosition(read)
	out.AddAll(t.site.members.AcceptorNodes, h.Build(out))
	return number
}

func (t *trial) tick(out *packet.Outbox) {
	s := t.site
	var spread wire.Round
	var read uint64
	if r := t.recovery; r != nil {
		if r.tick(out) {
			read = r.reached
			t.noteRead(s.first, read)
		}
	} else if highest, registered := t.peers.highestPromise(); !registered && t.mayRecover() {
		spread = highest
	}
	t.poll(spread, read, out)
	if t.peers.present().Count() >= s.witnesses() || t.peers.majorityVotes(0) {
		t.witnessedAt = s.beat
	}
	if t.peers.majorityVotes(0) && s.beat >= t.peers.stirredAt+strandedAfter*s.patience {
		t.stranded, t.peers.stirredAt = true, s.beat
	}
	overdue := s.beat >= min(t.witnessedAt+believeAfter*s.patience, t.movedAt+stuckAfter*s.patience)
	if t.judge(out); !t.ended && overdue && !t.peers.majorityVotes(0) {
		t.end(believed)
	}
}

func (t *trial) judge(out *packet.Outbox) {
	s := t.site
	switch {
	case t.peers.movedOn():
		t.end(outdated)
	case t.awaitsAdmit():
		t.movedAt, t.recovery = s.beat, nil
	case len(s.members.Acceptors)-t.peers.blank().Count() < s.witnesses():
		t.end(believed)
	case t.recovery == nil:
		t.startRecovery(out)
	case t.recovery.failed():
		t.recovery, t.stranded = nil, false
	case t.recovery.done():
		t.end(recovered)
		t.recovery.vote(out)
	}
}

func (t *trial) awaitsAdmit() bool { return t.peers.majorityVotes(0) && !t.stranded }

func (t *trial) mayRecover() bool {
	s := t.site
	turn := max(t.movedAt, t.yieldedAt) + uint64(t.peers.before().Count())*turnLasts*s.patience
	// The first answers to arrive do not yet show whether a majority votes.
	return s.beat >= max(turn, 2) && t.peers.present().Count() >= s.witnesses() && t.peers.present()&s.own != 0 && !t.awaitsAdmit()
}

// startRecovery takes the next leader round under the coordinator's rule: only once a majority has
// promised the one before.
func (t *trial) startRecovery(out *packet.Outbox) {
	switch highest, registered := t.peers.highestPromise(); {
	case !t.mayRecover():
	case highest.Leader() >= wire.MaxLeaderRound:
		t.end(believed) // The cluster re-forms, and reads the votes of all.
	case registered:
		round := wire.MakeRound(highest.Leader()+1, 0)
		t.recovery = &recovery{
			site: t.site, log: t.log, epoch: t.epoch, round: round, question: t.poll(round, 0, out),
			deadline: t.site.after(1 << min(t.tries, maxDoublings)),
		}
		t.tries++
	}
}
