// Package invariant stops the process when the code's own reasoning has failed. Going on from there
// could give a wrong answer, while a stopped node is a fault that the cluster survives.
//
// It is never for input: bad packets are counted and dropped, and damaged files are repaired.
package invariant

// Check panics unless holds. The statement says what is relied on. It is a constant, so that a check
// on the packet path is inlined to one comparison.
func Check(holds bool, statement string) {
	if !holds {
		panic(Broken(statement))
	}
}

// Broken is the value of the panic.
type Broken string

func (b Broken) Error() string { return "broken invariant: " + string(b) }
