package clientcore

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

const fragmentSize = wire.SwitchValueSize - wire.EnvelopeSize - wire.FragmentHeadSize

func noise(size int) string {
	text := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	return string(text)
}

func offsetOf(m message) int {
	head, _ := m.fragment()
	return int(head.Offset)
}

func TestOnlyCommandsThatDoNotFitAreFragmented(t *testing.T) {
	const fits = wire.SwitchValueSize - wire.EnvelopeSize - wire.CommandHeadSize
	r := connected(t, smallValues)
	r.submit(noise(fits))
	want(t, "the kind", r.one().Kind, wire.KindCommands)
	ticket := r.submit(noise(fits + 1))
	var joined []byte
	fragments := r.some(2)
	for _, request := range fragments {
		_, part := request.fragment()
		joined = append(joined, part...)
		want(t, "a fragment's Seq", request.Seq, fragments[0].Seq)
	}
	want(t, "the joined fragments", string(joined), noise(fits+1))
	r.result(fragments[1], applied("ok"))
	r.wantReply(ticket, "ok")
}

func TestLostFragmentRewindsOnce(t *testing.T) {
	r := connected(t, smallValues)
	r.submit(noise(12 * fragmentSize))
	first := r.some(12)
	r.status(first[4], wire.StatusResend, 3*fragmentSize, 4*fragmentSize)
	want(t, "where it resumes", offsetOf(r.some(9)[0]), 3*fragmentSize)
	for _, echo := range first[5:] {
		r.status(echo, wire.StatusResend, 3*fragmentSize, offsetOf(echo))
		r.some(0)
	}
	// The same fragment is lost again, and then the replicas evict what they held.
	r.status(first[4], wire.StatusResend, 3*fragmentSize, 4*fragmentSize)
	r.some(9)
	r.status(first[3], wire.StatusResend, 0, 3*fragmentSize)
	want(t, "where it resumes", offsetOf(r.some(12)[0]), 0)
}

func TestFragmentsWaitWhenReplicasHaveNoRoom(t *testing.T) {
	r := connected(t, smallValues)
	r.submit(noise(5 * fragmentSize))
	for _, request := range r.some(5) {
		r.status(request, wire.StatusResend, 0, offsetOf(request))
	}
	r.some(0)
	want(t, "where it resumes", offsetOf(r.after(retryDelay).some(5)[0]), 0)
}

func TestCommandWithoutItsLastFragmentDidNotRun(t *testing.T) {
	r := connected(t, smallValues)
	ticket := r.submit(noise(1000 * fragmentSize))
	r.some(warmWindow)
	wantError(t, r.Cancel(ticket), ErrNotRun)
}

func TestLongCommandsAreUploadedOneAtATime(t *testing.T) {
	r := connected(t)
	r.submit(noise(wire.MaxCommand * 2 / 3))
	r.submit(noise(wire.MaxCommand * 2 / 3))
	var last message
	for requests := r.flush(); len(requests) > 0; requests = r.flush() {
		for _, last = range requests {
			want(t, "the Seq before the first command is done", last.Seq, 1)
			if head, part := last.fragment(); int(head.Offset)+len(part) < int(head.Total) {
				r.status(last, wire.StatusHeld, int(head.Offset)+len(part), 0)
			}
		}
	}
	r.result(last, applied(""))
	want(t, "the next Seq", r.flush()[0].Seq, 2)
}

// burst sends up to PullWindow parts of a result from offset on, but for those that lose picks.
func (r *rig) burst(replica int, to message, result []byte, offset int, lose func(offset int) bool) {
	for range wire.PullWindow {
		if offset < len(result) && (lose == nil || !lose(offset)) {
			head := whole(result)
			head.Offset = uint32(offset)
			r.reply(replica, to, head, result[offset:min(offset+partSize, len(result))])
		}
		offset += partSize
	}
}

func (r *rig) onePull() wire.ReplyHead {
	r.Helper()
	r.some(0)
	want(r, "the number of pulls", len(r.pulls), 1)
	var head wire.ReplyHead
	head.Get(r.pulls[0].value)
	return head
}

func TestLongResultIsPulledAndItsGapsFilled(t *testing.T) {
	reply := noise(70 * partSize)
	result := applied(reply)
	r := connected(t)
	ticket := r.submit("a")
	request := r.one()
	r.burst(2, request, result, 0, nil)
	want(t, "the first pull", r.onePull(), wire.ReplyHead{Session: sessionID, Seq: request.Seq, Offset: 32 * partSize})
	want(t, "its destination", r.pulls[0].to, r.members.Replicas[2])
	r.burst(2, request, result, 32*partSize, func(offset int) bool { return offset == 40*partSize })
	want(t, "the pull after a loss", r.onePull().Offset, 40*partSize)
	r.burst(2, request, result, 40*partSize, func(offset int) bool { return offset > 40*partSize })
	want(t, "the pull after a silence", r.after(retryDelay).onePull().Offset, 64*partSize)

	// The source has died. The retry finds another, which carries on from there.
	retry := r.after(retryDelay).one()
	r.burst(1, retry, result, 0, nil)
	want(t, "the pull after the retry", r.onePull().Offset, 64*partSize)
	want(t, "its destination", r.pulls[0].to, r.members.Replicas[1])
	r.burst(1, retry, result, 64*partSize, nil)
	r.wantReply(ticket, reply)

	ping := r.after(releaseDelays * retryDelay).one()
	want(t, "the Floor that releases the result", ping.Floor, request.Seq+1)
	r.echo(ping)
	r.some(0)
	want(t, "the next flush", r.next, Never)
}

func TestLongResultsTakeTurnsForMemory(t *testing.T) {
	reply := strings.Repeat("x", wire.MaxReply)
	result := applied(reply)
	r := connected(t, unbatched)
	tickets := []Ticket{r.submit(""), r.submit(""), r.submit(""), r.submit("")}
	requests := r.some(4)
	for _, request := range requests {
		r.burst(0, request, result, 0, nil)
	}
	for r.some(0); len(r.pulls) > 0; r.flush() {
		if held := r.sessions[0].transmitter.downloads.bytes; held > wire.MaxResult {
			t.Fatalf("partial results take %d bytes", held)
		}
		for _, pull := range r.pulls {
			var head wire.ReplyHead
			head.Get(pull.value)
			r.burst(0, requests[head.Seq-1], result, int(head.Offset), nil)
		}
	}
	for _, ticket := range tickets {
		r.wantReply(ticket, reply)
	}
}

func (r *rig) tellToWait(to message, retryDelays uint32) {
	answer := r.replyPacket(responder(to), to, wire.ReplyHead{Status: wire.StatusResend, Total: uint32(offsetOf(to))}, nil)
	var h wire.Header
	h.Get(answer.Data)
	h.SetUploadPause(retryDelays)
	h.Put(answer.Data)
	r.Handle(r.now, answer)
}

func TestAnUploadInLineAsksWithOneByteAtThePaceThatItIsGiven(t *testing.T) {
	r := connected(t)
	r.view(0)
	r.submit(noise(1 << 20))
	for _, request := range r.some(wire.FragmentsPerAck) {
		r.tellToWait(request, 5)
	}
	r.submit(noise(1 << 20))
	short := r.submit("short")
	r.echo(r.one())
	r.wantReply(short, "short")
	var question message
	for range 10 {
		r.some(0)
		want(t, "the pause", r.next-r.now, 5*retryDelay)
		question = r.after(5 * retryDelay).one()
		_, part := question.fragment()
		want(t, "the question's Seq and bytes, and the other packets", [3]int{int(question.Seq), len(part), len(r.asks) + len(r.echoes)}, [3]int{1, 1, 0})
		r.tellToWait(question, 5)
	}
	r.status(question, wire.StatusHeld, 1, 0)
	want(t, "where it goes on", offsetOf(r.some(warmWindow)[0]), 1)
}

func TestInACrowdAnEvictionFailsNoUploadThatHadNoRoom(t *testing.T) {
	r := connected(t)
	first := r.submit(noise(1 << 20))
	r.tellToWait(r.flush()[0], 1)
	wantError(t, r.Cancel(first), ErrNotRun)
	r.submit(noise(2000))
	r.status(r.one(), wire.StatusUnknownSession, 0, 0)
	want(t, "what follows", r.one().Kind, wire.KindRegister)
	want(t, "the pending commands", r.Pending(), 1)
}
