package gateway

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

var errFieldTooLarge = refusal(fmt.Sprintf("ERR field is longer than %d bytes", kvcmd.MaxKey))

// onFields is onKey for a call that names fields.
func onFields(args, names [][]byte, operations []byte, render renderer) call {
	if anyTooLong(names) {
		return call{refused: errFieldTooLarge}
	}
	return onKey(args, operations, render)
}

func hashSet(name string, render renderer) translator {
	return func(_ *session, args [][]byte) call {
		if len(args)%2 == 0 {
			return failure(wrongArity(name))
		}
		var names [][]byte
		for pair := range slices.Chunk(args[1:], 2) {
			names = append(names, pair[0])
		}
		return onFields(args, names, kvcmd.AppendHashSet(nil, args[0], args[1:], false), render)
	}
}

func hashSetIfAbsent(_ *session, args [][]byte) call {
	return onFields(args, args[1:2], kvcmd.AppendHashSet(nil, args[0], args[1:], true), renderResult)
}

func hashGet(_ *session, args [][]byte) call {
	return onFields(args, args[1:], kvcmd.AppendHashGet(nil, args[0], args[1:]), renderResult)
}

func hashMultiGet(_ *session, args [][]byte) call {
	return onFields(args, args[1:], kvcmd.AppendHashGet(nil, args[0], args[1:]), renderArray(len(args)-1))
}

func hashDelete(_ *session, args [][]byte) call {
	return onFields(args, args[1:], kvcmd.AppendHashDelete(nil, args[0], args[1:]), renderResult)
}

func hashLength(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendHashLength(nil, args[0]), renderResult)
}

func hashFieldLength(_ *session, args [][]byte) call {
	return onFields(args, args[1:], kvcmd.AppendHashFieldLength(nil, args[0], args[1]), renderLength)
}

func hashHas(_ *session, args [][]byte) call {
	return onFields(args, args[1:], kvcmd.AppendHashFieldLength(nil, args[0], args[1]), func(reply *replyBuffer, results *resultReader) {
		if result := results.next(); !reply.failed(result) {
			reply.flag(result.Kind == kvcmd.Integer)
		}
	})
}

// renderSum has words of its own for a field that is not a number.
func renderSum(notNumber kvcmd.Problem, message string) renderer {
	return func(reply *replyBuffer, results *resultReader) {
		if result := results.next(); result.Problem == notNumber {
			reply.fail(message)
		} else {
			reply.result(result)
		}
	}
}

func hashIncrement(_ *session, args [][]byte) call {
	delta, ok := kvcmd.ParseInteger(args[2])
	if !ok {
		return failure(errNotInteger)
	}
	return onFields(args, args[1:2], kvcmd.AppendHashIncrement(nil, args[0], args[1], delta),
		renderSum(kvcmd.ErrNotInteger, "ERR hash value is not an integer"))
}

func hashAddFloat(_ *session, args [][]byte) call {
	switch delta, ok := kvcmd.ParseFloat(args[2]); {
	case !ok:
		return failure(problemReply(kvcmd.ErrNotFloat))
	case delta.IsInf():
		return failure("ERR value is NaN or Infinity")
	}
	return onFields(args, args[1:2], kvcmd.AppendHashAddFloat(nil, args[0], args[1], args[2]),
		renderSum(kvcmd.ErrNotFloat, "ERR hash value is not a float"))
}

// takeParts returns the names and values before a result that is neither.
func takeParts(results *resultReader) (parts [][]byte, end kvcmd.Result) {
	for end = results.next(); end.Kind == kvcmd.Key || end.Kind == kvcmd.Value; end = results.next() {
		parts = append(parts, end.Bytes)
	}
	return parts, end
}

func hashRead(wanted kvcmd.HashParts) translator {
	return func(_ *session, args [][]byte) call {
		return onKey(args, kvcmd.AppendHashRead(nil, args[0], wanted), func(reply *replyBuffer, results *resultReader) {
			switch parts, end := takeParts(results); {
			case reply.failed(end):
			case wanted != kvcmd.Names|kvcmd.Values:
				reply.bulks(parts)
			default:
				reply.pairs(len(parts) / 2)
				for _, part := range parts {
					reply.bulk(part)
				}
			}
		})
	}
}

// sample is what HRANDFIELD asks for.
type sample struct {
	count                        int64
	counted, repeats, withValues bool
}

func hashSample(_ *session, args [][]byte) call {
	wanted := sample{count: 1, counted: len(args) > 1, withValues: len(args) > 2}
	if wanted.counted {
		count, ok := kvcmd.ParseInteger(args[1])
		switch {
		case !ok:
			return failure(errNotInteger)
		case len(args) > 3 || (wanted.withValues && keyword(args[2]) != "withvalues"):
			return failure(errSyntax)
		case count < -kvcmd.MaxOperations:
			return failure("ERR value is out of range")
		}
		wanted.count, wanted.repeats = max(count, -count), count < 0
	}
	return onKey(args, kvcmd.AppendHashSample(nil, args[0], max(wanted.count, smallHash), rand.Int64()), wanted.render)
}

func (s sample) render(reply *replyBuffer, results *resultReader) {
	parts, end := takeParts(results)
	chosen, size := s.choose(slices.Collect(slices.Chunk(parts, 2))), 0
	for i, field := range chosen {
		if !s.withValues {
			chosen[i] = field[:1]
		}
		for _, part := range chosen[i] {
			size += len(part)
		}
	}
	switch {
	case reply.failed(end):
	// Repeats make long replies of short results, so the store's limit does not bound those of a transaction.
	case size > kvcmd.MaxParcel || (s.repeats && len(reply.bytes) > clientBacklog):
		reply.fail(errorReply(kvcmd.ErrReplyTooLarge))
	case !s.counted && len(chosen) == 0:
		reply.null()
	case !s.counted:
		reply.bulk(chosen[0][0])
	case s.withValues && reply.resp3:
		reply.array(len(chosen))
		for _, field := range chosen {
			reply.bulks(field)
		}
	default:
		reply.bulks(slices.Concat(chosen...))
	}
}

func (s sample) choose(fields [][][]byte) (chosen [][][]byte) {
	if !s.repeats || len(fields) == 0 {
		rand.Shuffle(len(fields), func(i, j int) { fields[i], fields[j] = fields[j], fields[i] })
		return fields[:min(s.count, int64(len(fields)))]
	}
	for range s.count {
		chosen = append(chosen, fields[rand.IntN(len(fields))])
	}
	return chosen
}
