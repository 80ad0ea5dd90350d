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
			if kind := results.next().Kind; kind == kvcmd.OK || kind == kvcmd.Integer {
				total++
			}
		}
		reply.integer(total)
	}
}

func get(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendGet(nil, args[0]), renderResult)
}

func set(_ *session, args [][]byte) call {
	var ifAbsent, ifPresent, getOld bool
	for _, option := range args[2:] {
		switch keyword(option) {
		case "nx":
			ifAbsent = true
		case "xx":
			ifPresent = true
		case "get":
			getOld = true
		case "ex", "px", "exat", "pxat", "keepttl":
			return call{refused: errNoExpiry}
		default:
			return failure(errSyntax)
		}
	}
	put := kvcmd.AppendPut[[]byte]
	switch {
	case ifAbsent && ifPresent:
		return failure(errSyntax)
	case ifAbsent:
		put = kvcmd.AppendPutIfAbsent
	case ifPresent:
		put = kvcmd.AppendPutIfPresent
	}
	if getOld {
		return onKey(args, put(kvcmd.AppendGet(nil, args[0]), args[0], args[1]), renderOldValue)
	}
	return onKey(args, put(nil, args[0], args[1]), renderResult)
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
	return onKey(args, kvcmd.AppendLength(nil, args[0]), func(reply *replyBuffer, results *resultReader) {
		reply.integer(results.next().Integer)
	})
}

// increment adds or subtracts the second argument, or 1 if there is none.
func increment(sign int64) func(*session, [][]byte) call {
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

func countKeys(appendOne func(operations, key []byte) []byte) func(*session, [][]byte) call {
	return func(_ *session, keys [][]byte) call {
		return call{operations: appendEach(nil, keys, appendOne), keys: keys, render: renderCount(len(keys))}
	}
}

func multiGet(_ *session, keys [][]byte) call {
	return call{operations: appendEach(nil, keys, kvcmd.AppendGet), keys: keys, render: func(reply *replyBuffer, results *resultReader) {
		reply.array(len(keys))
		for range keys {
			reply.result(results.next())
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
