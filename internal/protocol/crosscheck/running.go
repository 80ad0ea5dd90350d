package crosscheck

import (
	"math"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Running compares one log's running hash with the peers'. One goroutine at a time uses it.
type Running struct {
	own    *History
	quorum int
	// agreedEnd is past the highest position at which each peer had our hash, and differsEnd past the
	// lowest at which it had another. Both are 0 while nothing is known.
	agreedEnd, differsEnd [cluster.MaxReplicas]uint64
}

// NewRunning compares own among replicas of which quorum are a majority.
func NewRunning(own *History, quorum int) Running { return Running{own: own, quorum: quorum} }

// Restart forgets all but that dissenters differ at a position. It follows whatever may have moved the
// log backwards.
func (r *Running) Restart(position uint64, dissenters members.Set) {
	*r = NewRunning(r.own, r.quorum)
	for peer := range r.differsEnd {
		if dissenters.Has(peer) {
			r.differsEnd[peer] = position + 1
		}
	}
}

// Claim returns what to tell a peer about a position that both have applied up to.
func (r *Running) Claim(position uint64) wire.LogHash {
	return wire.LogHash{
		Position: position, Hash: uint64(r.own.At(position)), CoarseHash: uint64(r.own.At(coarse(position))),
		VouchedEnd: r.VouchedEnd(),
	}
}

func coarse(position uint64) uint64 { return position - position%wire.CoarseStride }

// Hear takes a peer's claim, and reports whether it shows a majority against this replica.
func (r *Running) Hear(peer int, claim *wire.LogHash) (outvoted bool) {
	differs := r.compare(peer, coarse(claim.Position), Hash(claim.CoarseHash))
	differs = r.compare(peer, claim.Position, Hash(claim.Hash)) || differs
	return differs && claim.VouchedEnd >= r.differsEnd[peer] && r.Dissenters().Has(peer)
}

func (r *Running) compare(peer int, position uint64, theirs Hash) (differs bool) {
	ours, known := r.own.At(position), &r.differsEnd[peer]
	switch {
	case ours == 0 || theirs == 0:
	case ours != theirs:
		if r.agreedEnd[peer] = 0; *known == 0 || position < *known {
			*known = position + 1
		}
		return true
	default:
		if r.agreedEnd[peer] = max(r.agreedEnd[peer], position+1); position+1 >= *known {
			*known = 0 // Hashes chain, so the peer has another history than when it differed.
		}
	}
	return false
}

// Void drops the dissent of a peer that has given up its data.
func (r *Running) Void(peer int) { r.differsEnd[peer] = 0 }

// VouchedEnd is past the highest position at which a majority has this replica's hash.
func (r *Running) VouchedEnd() uint64 {
	var ends [cluster.MaxReplicas + 1]uint64
	ends[copy(ends[:], r.agreedEnd[:])] = math.MaxUint64 // A replica agrees with itself.
	end, _ := members.ReachedBy(ends[:], r.quorum)
	return end
}

// Dissenters returns the peers that differ at a position for which no majority vouches. While there
// are any, the log is disputed.
func (r *Running) Dissenters() (dissenters members.Set) {
	for peer, end := range r.differsEnd {
		if end != 0 && end > r.VouchedEnd() {
			dissenters = dissenters.With(peer)
		}
	}
	return dissenters
}
