package kvcmd

import (
	"bytes"

	"github.com/partitioned-paxos/ppaxos/internal/kv/keyspace"
)

const (
	// A page ends once it has pageBytes, so that it fits a reply even with a largest last entry.
	pageBytes = 512 << 10
	// A page of keys ends once it has passed over pageRead bytes.
	pageRead = 8 << 20
	// seekCost is what starting a scan in every partition counts as, in operations.
	seekCost = 64
)

func runScan(e *execution, op *operation) Problem {
	limit, withValues := int(min(max(op.number, 1), MaxPage)), op.code == opScan
	if e.keys.Plain() {
		scanPlain(e, op, limit, withValues)
		return noProblem
	}
	page := keyspace.List(&e.keys, keyspace.Query{
		Prefix: op.key, Start: op.value, Limit: limit, Bytes: pageBytes, Read: pageRead, Values: withValues,
	})
	for _, item := range page.Items {
		if item.Type == String || (item.Type == Hash && !withValues) {
			if e.reply = appendBytes(e.reply, Key, item.Key); withValues {
				e.reply = appendBytes(e.reply, Value, item.Value)
			}
		}
	}
	return e.endPage(page.Next)
}

// scanPlain copies nothing, and cuts its pages exactly as the first release does.
func scanPlain(e *execution, op *operation, limit int, withValues bool) {
	prefix, start := op.key, op.value
	if bytes.Compare(start, prefix) < 0 {
		start = prefix
	}
	reply, full := e.reply, len(e.reply)+pageBytes
	entries, read, more := 0, 0, false
	e.tx.Scan(start, func(key, value []byte) bool {
		if !bytes.HasPrefix(key, prefix) {
			return false
		}
		if entries == limit || len(reply) >= full || read >= pageRead {
			reply, more = appendBytes(reply, More, key), true
			return false
		}
		reply = appendBytes(reply, Key, key)
		if withValues {
			reply = appendBytes(reply, Value, value)
		}
		entries++
		read += len(key) + len(value)
		return true
	})
	if !more {
		reply = append(reply, byte(OK))
	}
	e.reply = reply
	e.keys.Work.Operations += seekCost + entries
	e.keys.Work.Read += read
}

// ScanRoute returns the keys with which to submit a scan: the prefix if it has a whole tag, which
// puts every key that starts with it in one partition, and otherwise none, for all partitions.
func ScanRoute(prefix []byte) [][]byte {
	if _, afterBrace, _ := bytes.Cut(prefix, []byte("{")); bytes.IndexByte(afterBrace, '}') > 0 {
		return [][]byte{prefix}
	}
	return nil
}
