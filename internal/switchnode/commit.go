package switchnode

import "time"

// commit makes the acceptors' changes durable, and sends what the pipeline has queued.
func (l *loop) commit(now time.Duration) {
	switch {
	case l.writer != nil:
		l.commitAside(now)
	case !l.outage.resting(now):
		l.outage.record(l.pipeline.Commit(&l.pipelineOut))
		l.send(&l.pipelineOut)
	}
}

// commitAside never waits for the disk. The acceptors' answers stay in pipelineOut until a commit
// begins, and in the writer until it ends.
func (l *loop) commitAside(now time.Duration) {
	w, out := l.writer, &l.pipelineOut
	_ = l.pipeline.Commit(out) // The writer only takes note.
	l.sendLeaders()
	if w.ended() {
		l.outage.record(w.finish())
		l.send(&w.answers)
	}
	switch {
	case l.outage.resting(now) || w.backlog > maxBacklog:
		l.outage.dropped.Add(uint64(len(out.Packets)))
		w.abandon(out)
	case w.busy:
	case w.unwritten():
		w.begin(out)
	default:
		l.send(out)
		w.backlog = 0
	}
	l.sorted = len(out.Packets)
}

// sendLeaders sends the new packets in pipelineOut that need no commit, and leaves the others there.
func (l *loop) sendLeaders() {
	out, kept := &l.pipelineOut, l.sorted
	for _, p := range out.Packets[l.sorted:] {
		l.writer.backlog += len(p.Data)
		if restsOnVotes(p.Data) {
			out.Packets[kept] = p
			kept++
		} else {
			l.leaderOut.Add(p.Addr, p.Data)
		}
	}
	out.Packets = out.Packets[:kept]
	l.send(&l.leaderOut)
}
