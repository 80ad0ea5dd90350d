package rockskv

import (
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Wake implements state.Waker: it frees some of the keys that have expired.
func (Machine) Wake(tx state.Tx) { kvcmd.Machine{}.Wake(tx) }
