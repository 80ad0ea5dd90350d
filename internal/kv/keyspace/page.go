package keyspace

import (
	"bytes"
	"math/bits"
	"slices"
)

// seekCost is what starting a scan in every partition counts as, in operations.
const seekCost = 64

// Query asks for the keys that have a prefix, in order from Start.
type Query struct {
	Prefix, Start []byte
	// A page ends once it has looked at Limit keys, live or dead, or has Bytes of them, or has passed over
	// Read bytes. Keys with no value have an allowance of Bytes to themselves.
	Limit, Bytes, Read int
	// Values asks for those of the strings.
	Values bool
	// remains asks for every dead key, where others could do without.
	remains bool
}

// Item is a key of a page. It has the type None if it is dead.
type Item struct {
	Key, Value []byte
	Type       Type
	Deadline   int64
	// flushes is the record's.
	flushes int64
}

// Page is part of a listing.
type Page struct {
	Items []Item
	// Next is the start of the following page, or nil after the last.
	Next []byte
}

// Plain reports whether the keys of the partitions held are just what state.Tx.Scan visits.
func (s *Space) Plain() bool { return s.recordedPartitions() == 0 }

func (s *Space) recordedPartitions() (set uint64) {
	if s.annex == nil {
		return 0
	}
	for rest := s.annex.Partitions(); rest != 0; rest &= rest - 1 {
		if partition := bits.TrailingZeros64(rest); !s.head(partition).plain() {
			set |= 1 << partition
		}
	}
	return set
}

// List reads a page from all the partitions held. It needs level 2.
func List(s *Space, query Query) Page {
	if bytes.Compare(query.Start, query.Prefix) < 0 {
		query.Start = query.Prefix
	}
	var page Page
	if query.Values || query.remains || !allFlushing(s) {
		page = listValues(s, query)
	}
	if partitions := s.recordedPartitions(); partitions != 0 {
		page = merge(page, listRecords(s, partitions, query, page.Next), query.Limit)
		for i := range page.Items {
			item := &page.Items[i]
			h := s.head(s.annex.PartitionOf(item.Key))
			if flushed(h, &record{flushes: item.flushes}) || (item.Deadline != 0 && s.passed(item.Deadline)) {
				item.Type = None
			}
		}
	}
	s.Work.Operations += seekCost + len(page.Items)
	return page
}

// allFlushing reports whether every live key has a record, which spares a listing the flushed values.
func allFlushing(s *Space) bool {
	for rest := s.annex.Partitions(); rest != 0; rest &= rest - 1 {
		if !s.head(bits.TrailingZeros64(rest)).flushing() {
			return false
		}
	}
	return true
}

// itemOverhead is the most that a key and its value gain in a reply.
const itemOverhead = 8

func listValues(s *Space, query Query) (page Page) {
	size, read := 0, 0
	s.tx.Scan(query.Start, func(key, value []byte) bool {
		if !bytes.HasPrefix(key, query.Prefix) {
			return false
		}
		if len(page.Items) == query.Limit || size >= query.Bytes || read >= query.Read {
			page.Next = bytes.Clone(key)
			return false
		}
		item := Item{Key: bytes.Clone(key), Type: String}
		if query.Values {
			item.Value = bytes.Clone(value)
		}
		page.Items = append(page.Items, item)
		size, read = size+len(key)+len(item.Value)+itemOverhead, read+len(key)+len(value)
		return true
	})
	s.Work.Read += read
	return page
}

// listRecords stops at end, unless that is nil.
func listRecords(s *Space, partitions uint64, query Query, end []byte) Page {
	page, size := Page{Next: end}, 0
	prefix, start := append([]byte{prefixRecord}, query.Prefix...), append([]byte{prefixRecord}, query.Start...)
	s.annex.AnnexScan(partitions, prefix, start, func(name, encoded []byte) bool {
		key := name[1:]
		if end != nil && bytes.Compare(key, end) >= 0 {
			return false
		}
		if len(page.Items) == query.Limit || size >= query.Bytes {
			page.Next = bytes.Clone(key)
			return false
		}
		var r record
		r.decode(encoded)
		page.Items = append(page.Items, Item{Key: bytes.Clone(key), Type: r.Type, Deadline: r.Deadline, flushes: r.flushes})
		size += len(key) + itemOverhead
		return true
	})
	s.Work.Read += size
	return page
}

// merge joins two pages, of which that of the records ends no later.
func merge(values, records Page, limit int) Page {
	merged, rest := Page{Next: records.Next}, values.Items
	for _, item := range records.Items {
		before, found := slices.BinarySearchFunc(rest, item.Key, compareKey)
		merged.Items, rest = append(merged.Items, rest[:before]...), rest[before:]
		if found {
			item.Value, rest = rest[0].Value, rest[1:]
		}
		merged.Items = append(merged.Items, item)
	}
	if merged.Next != nil {
		before, _ := slices.BinarySearchFunc(rest, merged.Next, compareKey)
		rest = rest[:before]
	}
	if merged.Items = append(merged.Items, rest...); len(merged.Items) > limit {
		merged.Items, merged.Next = merged.Items[:limit], merged.Items[limit].Key
	}
	return merged
}

func compareKey(item Item, key []byte) int { return bytes.Compare(item.Key, key) }
