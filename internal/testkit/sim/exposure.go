package sim

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// exposure knows which losses the cluster has promised to survive just now. An acknowledged write may
// be in one replica and a majority of the acceptors, so the faults never take both at once.
type exposure struct {
	members *members.Table
	// epoch is the highest that has been sealed, and admitted the one that each acceptor last showed in each log.
	epoch    uint32
	admitted [][]uint32
	// chosenEnd is past the highest chosen position of each log in chosenEpoch.
	chosenEpoch uint32
	chosenEnd   []uint64
	// owed is, for each log, a position up to which the acceptors may hold the only copy, or 0.
	owed []uint64
	// whole is the replicas that have their data. excludedIn is the epoch that last left each one out.
	whole      members.Set
	excludedIn []uint32
	// harmed says that some replica has a fault that it may not know of, so that none counts as whole.
	harmed bool
	// misled is the switch whose vote log was tampered with, until it votes again, or 0.
	misled packet.Addr
	// tampered says that this has happened in the run.
	tampered bool
}

func newExposure(table *members.Table) exposure {
	e := exposure{
		members: table, chosenEnd: make([]uint64, table.Logs), owed: make([]uint64, table.Logs),
		excludedIn: make([]uint32, len(table.Replicas)),
	}
	for range table.Acceptors {
		e.admitted = append(e.admitted, make([]uint32, table.Logs))
	}
	return e
}

func (e *exposure) noteAcceptor(h *wire.Header) { e.admitted[h.Sender][h.Log] = h.Epoch }

func (e *exposure) noteSeal(h *wire.Header) {
	e.epoch = max(e.epoch, h.Epoch)
	for replica := range e.excludedIn {
		if members.Set(h.SealTerms().LeftOut).Has(replica) {
			e.excludedIn[replica] = max(e.excludedIn[replica], h.Epoch)
			e.whole &^= 1 << replica
		}
	}
}

func (e *exposure) noteChosen(h *wire.Header) {
	if h.Epoch > e.chosenEpoch {
		e.chosenEpoch = h.Epoch
		clear(e.chosenEnd)
	}
	if h.Epoch == e.chosenEpoch {
		e.chosenEnd[h.Log] = max(e.chosenEnd[h.Log], h.Position()+1)
	}
}

func (e *exposure) noteReport(h *wire.Header, report *wire.ReportBody) {
	e.whole &^= 1 << h.Sender
	if e.harmed || report.Joining || !report.Formed || report.Exclusion.Epoch < e.excludedIn[h.Sender] {
		return
	}
	e.whole = e.whole.With(int(h.Sender))
	for log, progress := range report.Logs {
		if progress.Applied >= e.owed[log] {
			e.owed[log] = 0
		}
	}
}

// quorumWithout reports whether every log has a majority of acceptors with their memory beside those at addr.
func (e *exposure) quorumWithout(addr packet.Addr) bool {
	for log := range e.members.Logs {
		count := 0
		for id, at := range e.members.Acceptors {
			if at != addr && e.admitted[id][log] == e.epoch {
				count++
			}
		}
		if e.epoch == 0 || count < e.members.AcceptorQuorum() {
			return false
		}
	}
	return true
}

// replicasHoldAll reports whether replicas have applied again all that one of them lost.
func (e *exposure) replicasHoldAll() bool { return !e.harmed && slices.Max(e.owed) == 0 }

func (e *exposure) mayForget(addr packet.Addr) bool {
	return e.misled == 0 && (e.replicasHoldAll() || e.quorumWithout(addr))
}

// allowReplicaLoss reports whether a replica may lose acknowledged writes, and if so takes it that one does.
func (e *exposure) allowReplicaLoss() bool {
	if !e.quorumWithout(0) {
		return false
	}
	if e.chosenEpoch == e.epoch {
		copy(e.owed, e.chosenEnd)
	}
	return true
}
