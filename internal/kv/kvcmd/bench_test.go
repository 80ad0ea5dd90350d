package kvcmd_test

import (
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
)

// freeTx is at level 2, with an empty annex and a store that costs nothing.
type freeTx struct {
	*statetest.Tx
	value []byte
}

func (f *freeTx) Get([]byte) ([]byte, bool)         { return f.value, true }
func (*freeTx) Put(_, _ []byte)                     {}
func (*freeTx) AnnexGet(int, []byte) ([]byte, bool) { return nil, false }

// BenchmarkPlain shows the machine's own share of a command on a key without a record.
func BenchmarkPlain(b *testing.B) {
	tx, reply := &freeTx{&statetest.Tx{Timed: true}, make([]byte, 64)}, make([]byte, 0, 128)
	for name, command := range map[string][]byte{"put": put("key:00012345", string(tx.value)), "get": get("key:00012345")} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				kvcmd.Machine{}.Apply(tx, command, reply)
			}
		})
	}
}
