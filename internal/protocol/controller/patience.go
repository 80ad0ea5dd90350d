package controller

const (
	maxDoublings = 3
	// A mistake is remembered for mistakeLasts failure timeouts.
	mistakeLasts = 125
)

// Patience is the silence, in beats, after which a node is given up. It doubles each time that a node
// given up proves to have been only slow, because replacing a busy node adds to the load that slowed it.
type Patience struct {
	least, relaxAt uint64
	doublings      int
}

// NewPatience starts from the failure timeout.
func NewPatience(least uint64) Patience { return Patience{least: least} }

// At returns the patience at a beat.
func (p *Patience) At(beat uint64) uint64 {
	if beat >= p.relaxAt {
		return p.least
	}
	return p.least << p.doublings
}

// Mistaken notes that a node was given up too soon.
func (p *Patience) Mistaken(beat uint64) {
	if beat >= p.relaxAt {
		p.doublings = 0
	}
	p.doublings, p.relaxAt = min(p.doublings+1, maxDoublings), beat+mistakeLasts*p.least
}
