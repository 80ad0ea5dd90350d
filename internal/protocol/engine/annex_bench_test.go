package engine

import (
	"fmt"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// BenchmarkPlainPut shows what a put costs until its batch goes to the store, with and without a record
// for another key of its partition.
func BenchmarkPlainPut(b *testing.B) {
	tag := "{" + string(counterKey) + "}"
	for _, sender := range []struct {
		name   string
		prefix []byte
	}{{"client", nil}, {"gateway", kvcmd.AppendYield(nil, 0)}} {
		puts := make([][]byte, 256)
		for i := range puts {
			puts[i] = kvcmd.AppendPut(append([]byte{}, sender.prefix...), fmt.Sprint(tag, i), make([]byte, 64))
		}
		for _, recorded := range []bool{false, true} {
			b.Run(fmt.Sprintf("%s/record=%t", sender.name, recorded), func(b *testing.B) {
				l := newRig(b).logs[0]
				l.setLevel(wire.Level2)
				if recorded {
					l.executor.run(kvcmd.Machine{}, kvcmd.AppendHashSet(nil, tag, [][]byte{[]byte("f"), nil}, false), nil)
					must(b, l.commit(false))
				}
				var result []byte
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					if i%len(puts) == 0 {
						l.pending.Reset()
					}
					result = l.executor.run(kvcmd.Machine{}, puts[i%len(puts)], result[:0])
				}
			})
		}
	}
}
