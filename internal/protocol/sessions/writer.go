package sessions

import (
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

var be = binary.BigEndian

// writer puts the package's records into the batch that also holds the commands' writes.
type writer struct {
	pending *stores.Batch
	store   state.Reader
	// key and record are scratch space. A key is valid until the next one is made.
	key, record []byte
}

func (w *writer) sessionKey(session uint64) []byte {
	w.key = be.AppendUint64(append(w.key[:0], stores.KeySession), session)
	return w.key
}

func (w *writer) seqKey(kind byte, session uint64, seq uint32) []byte {
	w.key = be.AppendUint32(be.AppendUint64(append(w.key[:0], kind), session), seq)
	return w.key
}

func (w *writer) put(key, value []byte) { w.pending.Put(state.Replication, key, value) }

func (w *writer) delete(key []byte) { w.pending.Delete(state.Replication, key) }

func (w *writer) get(key []byte, buffer *[]byte) ([]byte, bool, error) {
	return w.pending.Get(w.store, state.Replication, key, buffer)
}
