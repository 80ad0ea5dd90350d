package wire

// Round is a Paxos round: a leader round in the high 24 bits and a repair number in the low 8.
// Leaders use repair number 0.
type Round uint32

const (
	repairBits = 8
	// MaxRepair is the highest repair number of a leader round.
	MaxRepair = 1<<repairBits - 1
	// MaxLeaderRound is the highest leader round of an epoch. It keeps rounds below 2^31, where a
	// switch's signed and unsigned comparisons agree.
	MaxLeaderRound = 1<<(31-repairBits) - 1
)

// MakeRound joins a leader round and a repair number.
func MakeRound(leader, repair uint32) Round { return Round(leader<<repairBits | repair) }

// Leader returns the leader round.
func (r Round) Leader() uint32 { return uint32(r) >> repairBits }

// Repair returns the repair number.
func (r Round) Repair() uint32 { return uint32(r) & MaxRepair }

// LapBits is the width of a lap: a quarter of the 32-bit instance space.
const LapBits = 30

// Lap returns the lap of a 64-bit log position.
func Lap(position uint64) uint32 { return uint32(position >> LapBits) }

// Position extends a 32-bit instance to the first position at or after the start of lap. An
// acceptor sends the lap of its trim point, so what it says about its window is never mistaken for
// an instance 2^32 away.
func Position(lap, inst uint32) uint64 {
	start := uint64(lap) << LapBits
	return start + uint64(inst-uint32(start))
}

// SetPosition stores a position in the Inst and Lap fields.
func (h *Header) SetPosition(position uint64) { h.Inst, h.Lap = uint32(position), Lap(position) }

// Position returns the position in the Inst and Lap fields.
func (h *Header) Position() uint64 { return Position(h.Lap, h.Inst) }

// After reports whether instance a follows b, comparing serially.
func After(a, b uint32) bool { return int32(a-b) > 0 }
