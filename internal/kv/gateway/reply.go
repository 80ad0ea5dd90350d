package gateway

import (
	"github.com/tidwall/redcon"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// replyBuffer builds replies in the protocol version that the client chose.
type replyBuffer struct {
	bytes []byte
	resp3 bool
}

func (r *replyBuffer) status(text string)   { r.bytes = redcon.AppendString(r.bytes, text) }
func (r *replyBuffer) fail(message string)  { r.bytes = redcon.AppendError(r.bytes, message) }
func (r *replyBuffer) integer(number int64) { r.bytes = redcon.AppendInt(r.bytes, number) }
func (r *replyBuffer) bulk(value []byte)    { r.bytes = redcon.AppendBulk(r.bytes, value) }
func (r *replyBuffer) array(length int)     { r.bytes = redcon.AppendArray(r.bytes, length) }

func (r *replyBuffer) text(values ...string) {
	for _, value := range values {
		r.bytes = redcon.AppendBulkString(r.bytes, value)
	}
}

func (r *replyBuffer) bulks(values [][]byte) {
	r.array(len(values))
	for _, value := range values {
		r.bulk(value)
	}
}

// flag writes 1 or 0.
func (r *replyBuffer) flag(set bool) {
	if set {
		r.integer(1)
	} else {
		r.integer(0)
	}
}

// failed writes the error of a result that has one, and reports whether it has.
func (r *replyBuffer) failed(result kvcmd.Result) bool {
	if result.Kind == kvcmd.Failed {
		r.result(result)
	}
	return result.Kind == kvcmd.Failed
}

func (r *replyBuffer) nullArray() {
	if r.resp3 {
		r.null()
	} else {
		r.array(-1)
	}
}

func (r *replyBuffer) null() {
	if r.resp3 {
		r.bytes = append(r.bytes, "_\r\n"...)
	} else {
		r.bytes = redcon.AppendNull(r.bytes)
	}
}

// pairs starts a map, which RESP2 sends as a flat array.
func (r *replyBuffer) pairs(count int) {
	if !r.resp3 {
		r.array(2 * count)
		return
	}
	start := len(r.bytes)
	r.array(count)
	r.bytes[start] = '%'
}

// result writes an operation's result as the Redis reply that usually stands for it.
func (r *replyBuffer) result(result kvcmd.Result) {
	switch result.Kind {
	case kvcmd.OK:
		r.status("OK")
	case kvcmd.Value:
		r.bulk(result.Bytes)
	case kvcmd.Integer:
		r.integer(result.Integer)
	case kvcmd.Failed:
		r.fail(problemReply(result.Problem))
	default:
		r.null()
	}
}

// local returns a call that the gateway answers alone.
func local(render func(reply *replyBuffer)) call {
	return call{render: func(reply *replyBuffer, _ *resultReader) { render(reply) }}
}

func status(text string) call { return local(func(reply *replyBuffer) { reply.status(text) }) }

// failure returns a call that gives an error when it runs. In a transaction the others still run.
func failure(message string) call { return local(func(reply *replyBuffer) { reply.fail(message) }) }
