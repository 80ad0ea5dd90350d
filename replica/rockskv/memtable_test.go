package rockskv

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The keys share prefixes, end on both sides of a word's boundary and of a one-byte length, and
// differ in zero and high bytes. The smallest budget makes flushes and compactions run beside.
func TestMemtableKeepsBytewiseOrderAndTheNewestValue(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 7))
	for _, shared := range []int{0, 5, 8, 112} {
		opened, _ := create(t, newOpener(t, 1, 1))
		model := statetest.NewModel()
		for range 6 {
			for range 1 << random.IntN(12) {
				key := []byte(strings.Repeat("p", shared) + strings.Repeat("\x00", random.IntN(12)))
				for range random.IntN(3) {
					key = append(key, "\x00\x01\x7f\x80\xff"[random.IntN(5)])
				}
				value := bytes.Repeat([]byte{byte(random.Uint32())}, random.IntN(200))
				statetest.Must(t, model.Write(opened, state.Write{Key: key, Value: value, Delete: random.IntN(8) == 0}))
			}
			var keys []string
			statetest.Must(t, opened.Scan(state.Data, nil, func(key, _ []byte) bool {
				keys = append(keys, string(key))
				return true
			}))
			if !slices.IsSorted(keys) || len(keys) != len(model[state.Data]) {
				t.Fatalf("a scan gave %d keys of %d, or not in order", len(keys), len(model[state.Data]))
			}
			model.Check(t, opened)
		}
	}
}
