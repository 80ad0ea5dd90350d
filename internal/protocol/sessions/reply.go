package sessions

import (
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// replier builds the Reply packets of one log.
type replier struct {
	members *members.Table
	// header is that of every reply.
	header    wire.Header
	mayAnswer func() bool
	events    counters.Set[event]
}

// responds reports whether this replica is to answer a value.
func (r *replier) responds(envelope *wire.Envelope) bool {
	if !members.Set(envelope.Responders).Has(int(r.header.Sender)) || !r.mayAnswer() {
		return false
	}
	if !r.members.Serves(envelope.ReplyTo) {
		r.events.Inc(dropForeignClient)
		return false
	}
	return true
}

// answer sends a reply that carries no result.
func (r *replier) answer(envelope *wire.Envelope, head wire.ReplyHead, out *packet.Outbox) {
	if r.responds(envelope) {
		head.Seq = envelope.Seq
		r.send(envelope, &head, nil, out)
	}
}

// answerWait tells an upload that is in line to start again after a pause, in retry delays.
func (r *replier) answerWait(envelope *wire.Envelope, refused, pause uint32, out *packet.Outbox) {
	r.events.Inc(uploadDeferred)
	r.header.SetUploadPause(pause)
	r.answer(envelope, wire.ReplyHead{Status: wire.StatusResend, Session: envelope.Session, Total: refused}, out)
	r.header.SetUploadPause(0)
}

func (r *replier) send(to *wire.Envelope, head *wire.ReplyHead, part []byte, out *packet.Outbox) {
	h := r.header
	h.Token = to.Client
	if to.Retry {
		h.Flags = wire.FlagRetried
	}
	encoded := head.Bytes()
	out.Add(to.ReplyTo, h.Build(out, encoded[:], part))
}

// sendResult sends up to a PullWindow of packets of a result, from offset on.
func (r *replier) sendResult(to *wire.Envelope, result []byte, offset int, out *packet.Outbox) {
	head := wire.ReplyHead{Status: wire.StatusDone, Session: to.Session, Seq: to.Seq, Total: uint32(len(result))}
	for range wire.PullWindow {
		end := min(len(result), offset+r.members.ReplyBody-wire.ReplyHeadSize)
		head.Offset = uint32(offset)
		r.send(to, &head, result[offset:end], out)
		if offset = end; offset == len(result) {
			return
		}
	}
}
