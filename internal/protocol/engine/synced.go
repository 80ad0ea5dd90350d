package engine

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// syncedRecord is what a replica had made durable when it last reported. A store that lost its tail to
// damage opens like one that lost it to a power cut; this record tells the two apart, and an identity
// record that was put back from the current one. It is written after what it describes and never
// fsynced itself, so after a power cut it may say too little, but never too much.
type syncedRecord struct {
	format   wire.Level
	revision uint64
	stores   []syncedStore
}

type syncedStore struct{ generation, durable uint64 }

// The record is a version byte, the cluster (4), the replica (1), the identity's format (1) and
// revision (8), each log's generation (8) and fsynced position (8), and the CRC-32C of all that.
const (
	syncedVersion   = 1
	syncedOwnerSize = 6
	syncedHeadSize  = syncedOwnerSize + 9
)

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func appendSyncedOwner(b []byte, n *node) []byte {
	return append(be.AppendUint32(append(b, syncedVersion), n.config.ID), n.id)
}

func (r *syncedRecord) encode(b []byte, n *node) []byte {
	b = be.AppendUint64(append(appendSyncedOwner(b[:0], n), byte(r.format)), r.revision)
	for _, store := range r.stores {
		b = be.AppendUint64(be.AppendUint64(b, store.generation), store.durable)
	}
	return be.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// decodeSynced returns a record that says nothing, and false, unless b is an intact one of this replica.
func decodeSynced(b []byte, n *node) (syncedRecord, bool) {
	r := syncedRecord{stores: make([]syncedStore, n.members.Logs)}
	end := syncedHeadSize + 16*len(r.stores)
	if len(b) < end+4 || be.Uint32(b[end:]) != crc32.Checksum(b[:end], castagnoli) || !bytes.HasPrefix(b, appendSyncedOwner(nil, n)) {
		return r, false
	}
	r.format, r.revision = wire.Level(b[syncedOwnerSize]), be.Uint64(b[syncedOwnerSize+1:])
	for i := range r.stores {
		entry := b[syncedHeadSize+16*i:]
		r.stores[i] = syncedStore{be.Uint64(entry), be.Uint64(entry[8:])}
	}
	return r, true
}

// outdates reports whether a later identity record than id had been stored.
func (r *syncedRecord) outdates(id *identity) bool {
	// The first release keeps no revision, and may have run since.
	return r.format > id.Format || id.Revision != 0 && r.revision > id.Revision
}

// syncedFile keeps the record up to date.
type syncedFile struct {
	node    *node
	storage Storage
	syncedRecord
	written, scratch []byte
}

func (f *syncedFile) read() error {
	b, err := f.storage.ReadSynced()
	if err != nil {
		return fmt.Errorf("read the record of what was fsynced: %w", err)
	}
	var intact bool
	if f.syncedRecord, intact = decodeSynced(b, f.node); !intact && len(b) > 0 {
		f.node.logger.Warn("the record of what was fsynced is damaged, and is written anew", zap.String("file", f.storage.Where(SyncedFile, 0)))
	}
	f.written = f.written[:0]
	return nil
}

// update must come before a report says what is durable.
func (f *syncedFile) update(logs []*replicaLog) error {
	id := f.node.identity.Load()
	f.format, f.revision = id.Format, id.Revision
	for i, l := range logs {
		store := &f.stores[i]
		if store.generation != id.Generations[i] {
			*store = syncedStore{generation: id.Generations[i]}
		}
		store.durable = max(store.durable, l.progress.durable.Load())
	}
	if f.scratch = f.encode(f.scratch, f.node); bytes.Equal(f.scratch, f.written) {
		return nil
	}
	if err := f.storage.WriteSynced(f.scratch); err != nil {
		return fmt.Errorf("write the record of what was fsynced: %w", err)
	}
	f.written, f.scratch = f.scratch, f.written
	return nil
}
