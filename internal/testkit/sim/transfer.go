package sim

import (
	"bytes"
	"io"
	"iter"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// transferPieces is the number of pieces in which a checkpoint arrives.
const transferPieces = 6

// transfer is one checkpoint on its way. Install runs as a coroutine that waits in Read, so the
// cluster goes on meanwhile with still only one thread of control.
type transfer struct {
	to, from *replicaNode
	source   *engine.Engine
	cut      *engine.Cut
	stream   bytes.Buffer
	// arrived is the bytes of stream that Read may take, of pieceSize more for each pause.
	arrived, pieceSize int
	pause              time.Duration
	// before is the progress of the replica when Install last read.
	before engine.Status

	running bool
	wait    func(struct{}) bool
	resume  func() (struct{}, bool)
	stop    func()
}

func (r *replicaNode) wantCheckpoint(peer int) {
	if r.transfer != nil {
		return
	}
	t := &transfer{to: r, from: r.world.replicas[peer], pause: r.transferTime / transferPieces}
	r.transfer = t
	r.later(leastLatency, func() {
		request := r.engine.CheckpointRequest()
		r.later(r.world.upTo(t.pause), func() { t.capture(request) })
	})
}

func (t *transfer) connected() bool {
	cut := t.from.cutOff&(1<<t.to.index) != 0 || t.to.cutOff&(1<<t.from.index) != 0
	return !cut && t.from.up && t.from.engine == t.source
}

func (t *transfer) capture(request []byte) {
	if t.source = t.from.engine; !t.connected() || t.from.pausedUntil > t.to.world.now {
		t.end(io.ErrClosedPipe)
		return
	}
	var err error
	t.cut, err = t.source.Checkpoint(request)
	if t.from.buryIfDying(); err != nil {
		t.end(err)
		return
	}
	t.to.later(t.to.world.upTo(t.pause), t.send)
}

func (t *transfer) send() {
	if t.connected() {
		_, _ = t.cut.WriteTo(&t.stream) // After an error the stream ends early, which Install must notice.
		t.from.buryIfDying()
	}
	t.pieceSize = t.stream.Len()/transferPieces + 1
	t.resume, t.stop = iter.Pull(func(wait func(struct{}) bool) {
		t.wait = wait
		t.install()
	})
	t.deliver()
}

func (t *transfer) deliver() {
	t.arrived += t.pieceSize
	t.running = true
	_, waiting := t.resume()
	t.running = false
	if waiting {
		t.to.later(t.pause, t.deliver)
	}
}

func (t *transfer) Read(p []byte) (int, error) {
	if t.arrived == 0 && !t.wait(struct{}{}) || !t.connected() {
		return 0, io.ErrClosedPipe
	}
	count, err := t.stream.Read(p[:min(len(p), t.arrived)])
	t.arrived -= count
	t.before = t.to.engine.Status()
	return count, err
}

func (t *transfer) install() {
	r := t.to
	err := r.engine.Install(t)
	for log, after := range r.engine.Status().Logs {
		if err == nil && after.Applied < t.before.Logs[log].Applied && t.before.Damage == "" {
			r.world.failf("a checkpoint moved log %d of %s backwards", log, r.name)
		}
	}
	if r.dying {
		r.world.count("deaths_during_install")
	}
	t.end(err)
}

func (t *transfer) end(err error) {
	t.to.world.tracef("%s: checkpoint from %s ends with error %v", t.to.name, t.from.name, err)
	if t.cut != nil {
		t.cut.Release()
	}
	t.to.transfer = nil
}

func (t *transfer) abort() {
	if t.stop != nil {
		t.stop()
	} else {
		t.end(errDead)
	}
}
