package switchnode

import (
	"slices"
	"sync"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/swpipeline"
)

// maxBacklog bounds the bytes of packets that wait for a commit. The records of their votes, which wait
// too, are shorter. Past it both are dropped, and the next commit is a snapshot.
const maxBacklog = 64 << 20

type snapshotFunc = func(emit func(group []byte) error) error

// store is the vote log as a writer needs it.
type store interface {
	swpipeline.Journal
	Fits(size int) bool
	Replace(snapshot snapshotFunc) error
}

// writer commits a leader's vote log on a goroutine of its own. Only the acceptors' answers wait for
// it: the loop goes on ordering requests, answering probes and coordinating, so that a slow, full or
// frozen disk costs the cluster an acceptor and not its leader.
//
// It is the pipeline's Journal. The loop calls every method but run.
type writer struct {
	store store
	wake  func()

	// pending is the records since the last commit began, and backlog the size of the packets since then.
	pending []byte
	backlog int
	// lost says that some records never reached the store, so that only a snapshot can bring it up to date.
	lost     bool
	snapshot snapshotFunc

	// While busy, the goroutine has group, or else the copy of a snapshot, and answers wait for it.
	busy    bool
	group   []byte
	copied  [][]byte
	answers packet.Outbox
	jobs    chan struct{}
	results chan error
}

func newWriter(s store, wake func()) *writer {
	return &writer{store: s, wake: wake, jobs: make(chan struct{}, 1), results: make(chan error, 1)}
}

// Replay implements swpipeline.Journal.
func (w *writer) Replay(visit func(group []byte) error) error { return w.store.Replay(visit) }

// Commit implements swpipeline.Journal, except that the caller must keep the answers back for begin.
func (w *writer) Commit(group []byte, snapshot snapshotFunc) error {
	if w.snapshot = snapshot; !w.lost {
		w.pending = append(w.pending, group...)
	}
	return nil
}

// unwritten reports whether the acceptors hold something that the store does not yet.
func (w *writer) unwritten() bool { return w.lost || len(w.pending) > 0 }

// abandon drops what waits for the next commit.
func (w *writer) abandon(answers *packet.Outbox) {
	w.lost, w.pending, w.backlog = w.unwritten(), w.pending[:0], 0
	answers.Reset()
}

// begin starts a commit of all that the acceptors hold, and takes the answers that rest on it.
func (w *writer) begin(answers *packet.Outbox) {
	invariant.Check(!w.busy && len(w.answers.Packets) == 0, "one commit runs at a time")
	if w.lost || !w.store.Fits(len(w.pending)) {
		// Copying cannot fail. It takes as much memory as the untrimmed votes.
		_ = w.snapshot(func(group []byte) error {
			w.copied = append(w.copied, slices.Clone(group))
			return nil
		})
	}
	w.group, w.pending = w.pending, w.group[:0]
	w.answers, *answers = *answers, w.answers
	w.busy, w.lost, w.backlog = true, false, 0
	w.jobs <- struct{}{}
}

// ended reports whether a commit has just ended. The caller then sends w.answers, which a failure empties.
func (w *writer) ended() bool { return w.busy && len(w.results) > 0 }

// finish waits for the commit that runs, and returns its result.
func (w *writer) finish() error {
	err := <-w.results
	w.busy, w.copied = false, nil
	if err != nil {
		w.lost = true
		w.answers.Reset()
	}
	return err
}

// run commits until jobs is closed.
func (w *writer) run() {
	for range w.jobs {
		if w.copied == nil {
			w.results <- w.store.Commit(w.group, nil)
		} else {
			w.results <- w.store.Replace(w.emitCopied)
		}
		w.wake()
	}
}

// start runs the goroutine, and returns a function that waits for its end.
func (w *writer) start() (stop func()) {
	var running sync.WaitGroup
	running.Go(w.run)
	return func() {
		close(w.jobs)
		running.Wait()
	}
}

func (w *writer) emitCopied(emit func(group []byte) error) error {
	for _, group := range w.copied {
		if err := emit(group); err != nil {
			return err
		}
	}
	return nil
}

// restsOnVotes reports whether a message says something that a crash of the acceptor could take back.
func restsOnVotes(message []byte) bool {
	kind, _ := wire.Peek(message)
	return kind == wire.Vote || kind == wire.LogState || kind == wire.SlotState
}
