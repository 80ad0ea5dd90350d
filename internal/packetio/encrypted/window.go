package encrypted

const (
	windowWords = 16
	// windowSize is how far a packet may be overtaken and still be taken.
	windowSize = (windowWords - 1) * 64
)

// window remembers which numbers have been taken, in a ring of bits.
type window struct {
	highest uint32
	taken   [windowWords]uint64
}

// fresh reports whether the number is known not to have been taken.
func (w *window) fresh(number uint32) bool {
	return number > w.highest || w.highest-number < windowSize && w.taken[number/64%windowWords]>>(number%64)&1 == 0
}

// take records a fresh number.
func (w *window) take(number uint32) {
	if number > w.highest {
		for i := range min(number/64-w.highest/64, windowWords) {
			w.taken[(w.highest/64+1+i)%windowWords] = 0
		}
		w.highest = number
	}
	w.taken[number/64%windowWords] |= 1 << (number % 64)
}
