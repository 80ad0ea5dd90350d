package kvcmd

import (
	"math/rand/v2"
	"slices"
)

// AppendRandomKey adds the choice of a key by a seed. Its result is a Value, Missing if there is none, or
// More if it found only dead keys: then list them from that start.
func AppendRandomKey(command []byte, seed int64) []byte {
	return appendNumbers(append(command, byte(opRandomKey)), seed)
}

const (
	sampleKeys = 32
	// sampleWork, in operations, is where a walk stops and chooses among the keys that it has.
	sampleWork = MaxOperations / 8
)

// walk chooses a key without counting them. It goes down the tree of their prefixes, by random bytes,
// until few enough are left. Keys in thin branches come up more often.
type walk struct {
	e      *execution
	random *rand.PCG
}

func (w walk) below(bound int) int { return int(w.random.Uint64() % uint64(bound)) }

// childFrom returns the least byte from one on that follows the prefix in some key.
func (w walk) childFrom(prefix []byte, from int) (child int, found bool) {
	if from > 0xff {
		return 0, false
	}
	page := list(w.e, prefix, append(slices.Clip(prefix), byte(from)), 1, pageBytes)
	if len(page.Items) == 0 {
		return 0, false
	}
	return int(page.Items[0].Key[len(prefix)]), true
}

// child picks a byte that follows the prefix in some key, where least is the first that does.
func (w walk) child(prefix []byte, least int) byte {
	if _, forks := w.childFrom(prefix, least+1); forks {
		for end := 0x100; end > least+1; {
			from := least + w.below(end-least)
			if child, found := w.childFrom(prefix, from); found {
				return byte(child)
			}
			end = from
		}
	}
	return byte(least)
}

func runRandomKey(e *execution, op *operation) Problem {
	w, enough := walk{e, rand.NewPCG(uint64(op.number), 0)}, e.keys.Work.Operations+sampleWork
	page := list(e, nil, nil, sampleKeys, pageBytes)
	var prefix []byte
	for page.Next != nil && len(page.Items) > 1 && e.keys.Work.Operations < enough && e.keys.Work.Read < listRead/2 {
		first := page.Items[0].Key
		if len(first) == len(prefix) {
			if first = page.Items[1].Key; w.below(sampleKeys) == 0 {
				return e.bytes(Value, prefix)
			}
		}
		prefix = append(prefix, w.child(prefix, int(first[len(prefix)])))
		narrower := list(e, prefix, nil, sampleKeys, pageBytes)
		if len(narrower.Items) == 0 {
			break
		}
		page = narrower
	}
	switch {
	case len(page.Items) > 0:
		return e.bytes(Value, page.Items[w.below(len(page.Items))].Key)
	case page.Next != nil:
		return e.bytes(More, page.Next)
	}
	return e.result(Missing)
}
