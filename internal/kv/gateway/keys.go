package gateway

import (
	"math/rand/v2"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

const errSameKey = "ERR source and destination objects are the same"

var typeNames = map[kvcmd.Type]string{kvcmd.None: "none", kvcmd.String: "string", kvcmd.Hash: "hash"}

func typeOf(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendType(nil, args[0]), func(reply *replyBuffer, results *resultReader) {
		reply.status(typeNames[kvcmd.Type(results.next().Integer)])
	})
}

// failureIfFound is for a mistake that Redis reports only once it has found a key of the right type.
func failureIfFound(args [][]byte, wanted kvcmd.Type, message string, ifMissing func(*replyBuffer)) call {
	return onKey(args, kvcmd.AppendType(nil, args[0]), func(reply *replyBuffer, results *resultReader) {
		switch kvcmd.Type(results.next().Integer) {
		case kvcmd.None:
			ifMissing(reply)
		case wanted:
			reply.fail(message)
		default:
			reply.fail(errWrongType)
		}
	})
}

func rename(replace bool) translator {
	return func(_ *session, args [][]byte) call {
		operations := kvcmd.AppendRename(nil, args[0], args[1], replace)
		return call{operations: operations, keys: args, render: func(reply *replyBuffer, results *resultReader) {
			switch result := results.next(); {
			case result.Kind == kvcmd.Missing:
				reply.fail("ERR no such key")
			case replace:
				reply.result(result)
			default:
				reply.flag(result.Kind == kvcmd.OK)
			}
		}}
	}
}

func copyKey(_ *session, args [][]byte) call {
	replace := false
	for rest := args[2:]; len(rest) > 0; rest = rest[1:] {
		switch option := keyword(rest[0]); {
		case option == "replace":
			replace = true
		case option == "db" && len(rest) > 1:
			if failed, ok := requireDatabase(rest[1]); !ok {
				return failed
			}
			rest = rest[1:]
		default:
			return failure(errSyntax)
		}
	}
	if string(args[0]) == string(args[1]) {
		return failure(errSameKey)
	}
	return call{operations: kvcmd.AppendCopy(nil, args[0], args[1], replace), keys: args[:2], render: renderCount(1)}
}

// move always fails, as on a Redis with one database.
func move(_ *session, args [][]byte) call {
	if failed, ok := requireDatabase(args[1]); !ok {
		return failed
	}
	return failure(errSameKey)
}

// onAllKeys returns a call that holds every partition.
func onAllKeys(operations []byte, render renderer) call {
	return call{operations: operations, everyPartition: true, beyondKeys: true, render: render}
}

func isFlushMode(args [][]byte) bool {
	return len(args) == 0 || (len(args) == 1 && (keyword(args[0]) == "sync" || keyword(args[0]) == "async"))
}

func flushAll(s *session, args [][]byte) call {
	if !isFlushMode(args) {
		return failure(errSyntax)
	}
	return onAllKeys(kvcmd.AppendFlush(nil), func(reply *replyBuffer, results *resultReader) {
		s.server.census.flushed()
		reply.result(results.next())
	})
}

func randomKey(*session, [][]byte) call {
	choice := onAllKeys(kvcmd.AppendRandomKey(nil, rand.Int64()), func(reply *replyBuffer, results *resultReader) {
		if result := results.next(); result.Kind == kvcmd.More {
			reply.fail("ERR the first keys have expired or been flushed, and are not freed yet; try again")
		} else {
			reply.result(result)
		}
	})
	choice.alone = func(s *session) error {
		results, err := s.ask(join(choice))
		if err != nil {
			return err
		}
		dead, _ := kvcmd.Only(results) // renderAll reports a bad reply.
		if dead.Kind != kvcmd.More {
			return renderAll(&s.reply, []call{choice}, results)
		}
		var keys [][]byte
		err = eachPage(s.ask, nil, dead.Bytes, listPage(nil), func(results *resultReader) (end kvcmd.Result) {
			if keys, end = takeKeys(results, nil, []byte("*")); len(keys) > 0 {
				end.Kind = kvcmd.OK
			}
			return end
		})
		if len(keys) == 0 {
			s.reply.null()
		} else {
			s.reply.bulk(keys[rand.IntN(len(keys))])
		}
		return err
	}
	return choice
}
