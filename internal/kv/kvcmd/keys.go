package kvcmd

import (
	"bytes"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/kv/keyspace"
)

// Type is what a key holds.
type Type = keyspace.Type

// The types.
const (
	None   = keyspace.None
	String = keyspace.String
	Hash   = keyspace.Hash
)

const (
	// MaxListed bounds the keys that one listing or count looks at.
	MaxListed = 50_000
	// A listing ends before its keys, with as many bytes again for those of hashes, could overfill a reply.
	listBytes = 768 << 10
	listRead  = MaxRead / 2
)

// AppendType adds a read whose result is the key's Type as an Integer.
func AppendType[K Text](command []byte, key K) []byte { return appendKeyed(command, opType, key) }

func runType(e *execution, op *operation) Problem { return e.integer(int64(e.keys.Load(op.key).Type)) }

// AppendRename adds the moving of a key, with its expiry. Its result is OK, Missing, or False if the new
// name is taken and is not to be replaced.
func AppendRename[K Text](command []byte, from, to K, replace bool) []byte {
	return appendNumbers(appendField(appendKeyed(command, opRename, from), to), flag(replace))
}

// AppendCopy is AppendRename that leaves the original.
func AppendCopy[K Text](command []byte, from, to K, replace bool) []byte {
	return appendNumbers(appendField(appendKeyed(command, opCopy, from), to), flag(replace))
}

func runCopy(e *execution, op *operation) Problem {
	to := e.keys.Load(op.name)
	from := e.keys.Load(op.key)
	switch {
	case !from.Exists():
		return e.result(Missing)
	case to.Exists() && op.option == 0:
		return e.result(False)
	case bytes.Equal(op.key, op.name):
		return e.result(OK)
	}
	if to.Deadline = from.Deadline; from.Type == String {
		e.keys.Put(&to, e.padded(from.Value, 0))
	} else {
		if target := keyspace.FieldsOf(&e.keys, &to); op.code == opCopy || !target.TakeFrom(&from) {
			fields, ok := keyspace.FieldsOf(&e.keys, &from).All(MaxOperations, MaxParcel)
			if !ok {
				return ErrTooMuchWork
			}
			target.Replace(fields)
		}
		e.keys.Update(&to)
	}
	if op.code == opRename {
		e.keys.Delete(&from)
	}
	return e.result(OK)
}

// AppendList is AppendScanKeys with pages that look at up to MaxListed keys, and for only one type unless
// that is None.
func AppendList[K Text](command []byte, prefix, start K, limit int, only Type) []byte {
	return appendNumbers(appendField(appendKeyed(command, opList, prefix), start), int64(limit), int64(only))
}

func list(e *execution, prefix, start []byte, limit int64, size int) keyspace.Page {
	page := keyspace.List(&e.keys, keyspace.Query{
		Prefix: prefix, Start: start, Limit: int(min(max(limit, 1), MaxListed)), Bytes: size, Read: listRead,
	})
	page.Items = slices.DeleteFunc(page.Items, func(item keyspace.Item) bool { return item.Type == None })
	return page
}

func runList(e *execution, op *operation) Problem {
	page := list(e, op.key, op.value, op.number, listBytes)
	for _, item := range page.Items {
		if only := Type(op.option); only == None || only == item.Type {
			e.reply = appendBytes(e.reply, Key, item.Key)
		}
	}
	return e.endPage(page.Next)
}

// AppendCount adds a count of the keys in a page. Its results are an Integer for all, an Integer for those
// that expire, and More or OK as for a scan.
func AppendCount(command, start []byte, limit int) []byte {
	return appendNumbers(appendField(append(command, byte(opCount)), start), int64(limit))
}

func runCount(e *execution, op *operation) Problem {
	page := list(e, nil, op.value, op.number, MaxParcel)
	var expiring int64
	for _, item := range page.Items {
		expiring += flag(item.Deadline != 0)
	}
	e.reply = appendInteger(e.reply, int64(len(page.Items)))
	e.reply = appendInteger(e.reply, expiring)
	return e.endPage(page.Next)
}

// AppendFlush adds the removal of every key in the partitions held, in constant time. Its result is OK.
func AppendFlush(command []byte) []byte { return append(command, byte(opFlush)) }

func runFlush(e *execution, _ *operation) Problem {
	keyspace.Flush(&e.keys)
	return e.result(OK)
}
