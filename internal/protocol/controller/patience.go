package controller

const (
	maxDoublings = 3
	// A mistake is remembered for mistakeLasts failure timeouts.
	mistakeLasts = 125
)

// Patience is the silence, in beats, after which a node is given up. It doubles each time that a node
// given up proves to have been only slow, because replacing a busy node adds to the load that slowed it.
// It halves again after each stretch in which the node has not needed it.
type Patience struct {
	least, relaxAt uint64
	doublings      int
}

// NewPatience starts from the failure timeout.
func NewPatience(least uint64) Patience { return Patience{least: least} }

// At returns the patience at a beat.
func (p *Patience) At(beat uint64) uint64 {
	p.relax(beat)
	return p.least << p.doublings
}

func (p *Patience) relax(beat uint64) {
	for ; p.doublings > 0 && beat >= p.relaxAt; p.doublings-- {
		p.relaxAt += mistakeLasts * p.least
	}
}

// Mistaken notes that a node was given up too soon.
func (p *Patience) Mistaken(beat uint64) {
	p.relax(beat)
	p.doublings, p.relaxAt = min(p.doublings+1, maxDoublings), beat+mistakeLasts*p.least
}

// Heard notes a silence that has ended. One that half the patience would not have outlasted keeps it up.
func (p *Patience) Heard(beat, silence uint64) {
	if patience := p.At(beat); silence >= patience/2 && silence < patience {
		p.relaxAt = beat + mistakeLasts*p.least
	}
}
