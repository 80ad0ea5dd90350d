package keyspace

import (
	"bytes"
	"math"
)

// parcelLifetime, in milliseconds, is how long a parcel's owner has to use it.
const parcelLifetime = 120_000

// Parcel is a command or a reply that is too long for one message, and is stored in parts for a while.
// It lives in the partition of Key, which it does not change. Its owner picks ID at random.
type Parcel struct {
	Key []byte
	ID  int64
}

// fieldsID is negative, unlike that of any hash.
func (p Parcel) fieldsID() int64 { return p.ID | math.MinInt64 }

// PutPart stores a part. It returns false if the one before it is missing.
func (p Parcel) PutPart(s *Space, index byte, part []byte) bool {
	partition := s.annex.PartitionOf(p.Key)
	if index == 0 {
		s.addChore(partition, s.After(parcelLifetime), freeFields(nil, p.fieldsID(), nil))
	} else if _, found := p.Part(s, index-1); !found {
		return false
	}
	s.annex.AnnexPut(partition, s.fieldKey(p.fieldsID(), []byte{index}), part)
	return true
}

// Part returns bytes that are valid until the next use of the Space.
func (p Parcel) Part(s *Space, index byte) ([]byte, bool) {
	part, found := s.annex.AnnexGet(s.annex.PartitionOf(p.Key), s.fieldKey(p.fieldsID(), []byte{index}))
	s.Work.Read += len(part)
	return part, found
}

// The scripts that gateways share are in the partition of the empty key. Past these bounds they are all
// dropped, which clients must expect of any Redis.
const (
	maxScripts     = 4096
	maxScriptBytes = 16 << 20
)

// Script returns a source that is valid until the next use of the Space.
func Script(s *Space, name []byte) ([]byte, bool) {
	source, found := s.annex.AnnexGet(s.annex.PartitionOf(nil), s.named(prefixScript, name))
	s.Work.Read += len(source)
	return source, found
}

// PutScript stores a source under a name that is not taken.
func PutScript(s *Space, name, source []byte) {
	if _, found := Script(s, name); found {
		return
	}
	partition, size := s.annex.PartitionOf(nil), int64(len(name)+len(source))
	h := s.changeHead(partition)
	if h.scripts == maxScripts || h.scriptBytes+size > maxScriptBytes {
		DropScripts(s)
	}
	h.scripts, h.scriptBytes = h.scripts+1, h.scriptBytes+size
	s.annex.AnnexPut(partition, s.named(prefixScript, name), source)
}

// DropScripts removes all the scripts.
func DropScripts(s *Space) {
	partition, prefix := s.annex.PartitionOf(nil), []byte{prefixScript}
	var names [][]byte
	s.annex.AnnexScan(1<<partition, prefix, prefix, func(name, _ []byte) bool {
		names = append(names, bytes.Clone(name))
		return true
	})
	for _, name := range names {
		s.annex.AnnexDelete(partition, name)
	}
	h := s.changeHead(partition)
	s.Work.Operations += seekCost + len(names)
	h.scripts, h.scriptBytes = 0, 0
}
