package cluster

import (
	"bytes"

	"github.com/cespare/xxhash/v2"
)

// PartitionOf returns the partition that holds key. If the key has a non-empty tag between its
// first '{' and the next '}', only the tag counts, so keys with one tag stay together.
// Stored data depends on this function: it never changes.
func PartitionOf(key []byte, partitions int) int {
	if partitions == 1 {
		return 0
	}
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if length := bytes.IndexByte(key[open+1:], '}'); length > 0 {
			key = key[open+1 : open+1+length]
		}
	}
	return int((xxhash.Sum64(key) >> 32) * uint64(partitions) >> 32)
}
