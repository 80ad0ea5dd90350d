package gateway

import (
	"math"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// onKey returns a call whose only key is its first argument.
func onKey(args [][]byte, operations []byte, render renderer) call {
	return call{operations: operations, keys: args[:1], render: render}
}

func renderResult(reply *replyBuffer, results *resultReader) { reply.result(results.next()) }

func renderOK(reply *replyBuffer, results *resultReader) {
	if !reply.failed(results.next()) {
		reply.status("OK")
	}
}

// renderLength gives 0 for what is missing.
func renderLength(reply *replyBuffer, results *resultReader) {
	if result := results.next(); !reply.failed(result) {
		reply.integer(result.Integer)
	}
}

// renderArray answers for an operation that has count results, or fails.
func renderArray(count int) renderer {
	return func(reply *replyBuffer, results *resultReader) {
		if first := results.next(); !reply.failed(first) {
			reply.array(count)
			reply.result(first)
			for range count - 1 {
				reply.result(results.next())
			}
		}
	}
}

// renderOldValue answers for a read followed by a write.
func renderOldValue(reply *replyBuffer, results *resultReader) {
	reply.result(results.next())
	results.next()
}

// renderCount answers with how many of count operations found or set their key.
func renderCount(count int) renderer {
	return func(reply *replyBuffer, results *resultReader) {
		var total int64
		for range count {
			if result := results.next(); result.Kind == kvcmd.OK || result.Kind == kvcmd.Integer || result.Problem == kvcmd.ErrWrongType {
				total++
			}
		}
		reply.integer(total)
	}
}

// appendReads gets strings. The End keeps a read that meets a hash from failing the next call's write.
func appendReads(keys [][]byte) []byte {
	return kvcmd.AppendEnd(appendEach(nil, keys, kvcmd.AppendGet))
}

func get(_ *session, args [][]byte) call { return onKey(args, appendReads(args[:1]), renderResult) }

// onString returns a call that works out its reply from a key's value, which is nil if the key is missing.
func onString(args [][]byte, render func(reply *replyBuffer, value []byte)) call {
	return onKey(args, appendReads(args[:1]), func(reply *replyBuffer, results *resultReader) {
		if result := results.next(); !reply.failed(result) {
			render(reply, result.Bytes)
		}
	})
}

func set(_ *session, args [][]byte) call {
	var when kvcmd.Presence
	var option expiryOption
	var operations []byte
	render := renderResult
	for rest := args[2:]; len(rest) > 0; {
		switch word := keyword(rest[0]); {
		case word == "nx" && when != kvcmd.IfPresent:
			when, rest = kvcmd.IfAbsent, rest[1:]
		case word == "xx" && when != kvcmd.IfAbsent:
			when, rest = kvcmd.IfPresent, rest[1:]
		case word == "get":
			operations, render, rest = kvcmd.AppendGet(nil, args[0]), renderOldValue, rest[1:]
		default:
			var ok bool
			if rest, ok = option.take(rest, "keepttl"); !ok {
				return failure(errSyntax)
			}
		}
	}
	// Without an expiry the operations are those that work below level 2.
	switch expiry, problem := option.parse("set"); {
	case problem != "":
		return failure(problem)
	case option.name != "":
		operations = kvcmd.AppendSet(operations, args[0], args[1], when, expiry)
	case when == kvcmd.IfAbsent:
		operations = kvcmd.AppendPutIfAbsent(operations, args[0], args[1])
	case when == kvcmd.IfPresent:
		operations = kvcmd.AppendPutIfPresent(operations, args[0], args[1])
	default:
		operations = kvcmd.AppendPut(operations, args[0], args[1])
	}
	return onKey(args, operations, render)
}

func setIfAbsent(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendPutIfAbsent(nil, args[0], args[1]), renderCount(1))
}

func getAndSet(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendPut(kvcmd.AppendGet(nil, args[0]), args[0], args[1]), renderOldValue)
}

func getAndDelete(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendDelete(kvcmd.AppendGet(nil, args[0]), args[0]), renderOldValue)
}

func extend(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendExtend(nil, args[0], args[1]), renderResult)
}

func length(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendLength(nil, args[0]), renderLength)
}

func getRange(_ *session, args [][]byte) call {
	first, firstOK := kvcmd.ParseInteger(args[1])
	last, lastOK := kvcmd.ParseInteger(args[2])
	if !firstOK || !lastOK {
		return failure(errNotInteger)
	}
	return onKey(args, kvcmd.AppendGetRange(nil, args[0], first, last), renderResult)
}

func setRange(_ *session, args [][]byte) call {
	switch offset, ok := kvcmd.ParseInteger(args[1]); {
	case !ok:
		return failure(errNotInteger)
	case offset < 0:
		return failure("ERR offset is out of range")
	default:
		return onKey(args, kvcmd.AppendSetRange(nil, args[0], offset, args[2]), renderResult)
	}
}

func addFloat(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendAddFloat(nil, args[0], args[1]), renderResult)
}

// increment adds or subtracts the second argument, or 1 if there is none.
func increment(sign int64) translator {
	return func(_ *session, args [][]byte) call {
		amount, ok := int64(1), true
		if len(args) > 1 {
			amount, ok = kvcmd.ParseInteger(args[1])
		}
		switch {
		case !ok:
			return failure(errNotInteger)
		case sign < 0 && amount == math.MinInt64:
			return failure("ERR decrement would overflow")
		}
		return onKey(args, kvcmd.AppendIncrement(nil, args[0], sign*amount), renderResult)
	}
}

func appendEach(operations []byte, keys [][]byte, appendOne func(operations, key []byte) []byte) []byte {
	for _, key := range keys {
		operations = appendOne(operations, key)
	}
	return operations
}

func countKeys(appendOne func(operations, key []byte) []byte) translator {
	return func(_ *session, keys [][]byte) call {
		return call{operations: appendEach(nil, keys, appendOne), keys: keys, render: renderCount(len(keys))}
	}
}

func multiGet(_ *session, keys [][]byte) call {
	return call{operations: appendReads(keys), keys: keys, render: func(reply *replyBuffer, results *resultReader) {
		reply.array(len(keys))
		for range keys {
			if result := results.next(); result.Kind == kvcmd.Value {
				reply.bulk(result.Bytes)
			} else {
				reply.null()
			}
		}
	}}
}

func putPairs(args [][]byte) (operations []byte, keys [][]byte) {
	for ; len(args) > 0; args = args[2:] {
		operations, keys = kvcmd.AppendPut(operations, args[0], args[1]), append(keys, args[0])
	}
	return operations, keys
}

func multiSet(_ *session, args [][]byte) call {
	if len(args)%2 != 0 {
		return failure(wrongArity("mset"))
	}
	puts, keys := putPairs(args)
	return call{operations: puts, keys: keys, render: func(reply *replyBuffer, results *resultReader) {
		for range keys {
			results.next()
		}
		reply.status("OK")
	}}
}

func multiSetIfAbsent(_ *session, args [][]byte) call {
	if len(args)%2 != 0 {
		return failure(wrongArity("msetnx"))
	}
	puts, keys := putPairs(args)
	operations := kvcmd.AppendThen(appendEach(nil, keys, kvcmd.AppendIfAbsent))
	operations = kvcmd.AppendEnd(append(operations, puts...))
	return call{operations: operations, keys: keys, render: func(reply *replyBuffer, results *resultReader) {
		if results.next().Kind != kvcmd.OK {
			reply.integer(0)
			return
		}
		for range keys {
			results.next()
		}
		reply.integer(1)
	}}
}
