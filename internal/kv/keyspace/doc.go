// Package keyspace is how the key-value store keeps its keys in a partition.
//
// A string's value is stored under its key, exactly as written. Everything else is in the partition's
// annex, where no user's key can collide with it:
//
//	(empty)              the head: how many records there are, the last stamp, and what is being freed
//	'r' key              the record of a key that has a deadline, is a hash, is watched or is reserved
//	'f' id name          a field of a hash, or a part of a parcel
//	'd' due stamp        a chore: at this time look at a record again, or free the fields of an id
//	'c'                  the key at which the freeing of flushed keys goes on
//	's' name             a script that gateways share
//
// The replica keeps the head in memory, so while a partition has no record a put reads nothing. It also
// keeps a filter of the 'r' keys, so that otherwise a key without a record seldom costs a read.
//
// A key is dead once its deadline has passed or its partition was flushed. Readers take a dead key
// for missing, and Sweep frees it later, in bounded steps. So neither a million keys that expire
// together, nor a flush, nor the removal of a large hash makes one command long.
//
// A stamp is a number that a partition gives out once, and that only rises.
package keyspace
