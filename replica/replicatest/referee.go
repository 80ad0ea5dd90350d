package replicatest

import (
	"hash/maphash"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	// rememberedMoves bounds each of the two generations of referee.moves.
	rememberedMoves = 1 << 16
	// keptBytes bounds the runs that wait to be replayed later.
	keptBytes = 16 << 20
	// diagnosisReplays tells chance from memory. Two entries of a map keep their order seven times in eight.
	diagnosisReplays = 100
)

// referee holds machines to one rule: the same command and the same answers from the Tx bring the same
// calls and the same reply. It watches Apply itself and not the stores, so a replica that has repaired
// itself from its peers hides nothing.
type referee struct {
	newMachine func() state.Machine
	// fail takes each breach of the rule.
	fail func(error)
	seed maphash.Seed

	mutex sync.Mutex
	// moves has what was done next, by a hash of the input and the steps before. When it is full it
	// replaces olderMoves.
	moves, olderMoves map[uint64]seenMove
	kept              []*run
	keptSize          int
	lastKept          time.Time
}

type seenMove struct {
	hash          uint64
	replica, text string
}

func newReferee(newMachine func() state.Machine, fail func(error)) *referee {
	return &referee{newMachine: newMachine, fail: fail, seed: maphash.MakeSeed(), moves: map[uint64]seenMove{}}
}

// watched is one boot's machine, with the referee looking on.
type watched struct {
	referee *referee
	replica string
	machine state.Machine
}

func (w watched) Apply(tx state.Tx, command, reply []byte) []byte {
	return w.serve(input{command: string(command)}, tx, reply)
}

func (w watched) Wake(tx state.Tx) { w.serve(input{wake: true}, tx, nil) }

func (w watched) serve(in input, tx state.Tx, buffer []byte) []byte {
	r, reply, err := record(w.replica, w.machine, in, tx, buffer)
	if err == nil {
		err = w.referee.compareWithNewMachine(r)
	}
	if err == nil {
		err = w.referee.compareWithEarlierRuns(r)
	}
	if err != nil {
		w.referee.fail(err)
	}
	return reply
}

// compareWithNewMachine asks what the replica would have done had it restarted just before the run.
func (f *referee) compareWithNewMachine(r *run) error {
	first := r.replay(f.newMachine())
	if first == nil {
		return nil
	}
	cause := causeMemory
	for range diagnosisReplays {
		if again := r.replay(f.newMachine()); again == nil || *again != *first {
			cause = causeChance
			break
		}
	}
	return r.difference(*first, "on a new machine", cause)
}

// compareWithEarlierRuns covers the other replicas, and this one at other times.
func (f *referee) compareWithEarlierRuns(r *run) error {
	type link struct {
		before uint64
		step   step
	}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	history, novel := maphash.Comparable(f.seed, r.input), false
	for i, s := range r.steps {
		seen, found := f.moves[history]
		if !found {
			seen, found = f.olderMoves[history]
		}
		switch hash := maphash.Comparable(f.seed, s.move); {
		case !found:
			f.remember(history, seenMove{hash, r.replica, s.move.String()})
			novel = true
		case seen.hash != hash:
			return r.difference(departure{i, seen.text}, "earlier, on "+seen.replica+",", causeShared)
		}
		history = maphash.Comparable(f.seed, link{history, s})
	}
	if size := r.size(); novel && f.keptSize+size <= keptBytes {
		f.kept, f.keptSize, f.lastKept = append(f.kept, r), f.keptSize+size, time.Now()
	}
	return nil
}

func (f *referee) remember(history uint64, m seenMove) {
	if len(f.moves) == rememberedMoves {
		f.olderMoves, f.moves = f.moves, map[uint64]seenMove{}
	}
	f.moves[history] = m
}

// replayLater runs the kept commands again, as a replica does that was far behind. It first waits for
// the clock's next second, so that a machine that reads whole seconds shows.
func (f *referee) replayLater() {
	f.mutex.Lock()
	kept, due := f.kept, f.lastKept.Truncate(time.Second).Add(time.Second)
	f.kept, f.keptSize = nil, 0
	f.mutex.Unlock()
	time.Sleep(time.Until(due))
	for _, r := range kept {
		if at := r.replay(f.newMachine()); at != nil {
			f.fail(r.difference(*at, "later, on a new machine,", causeShared))
			return
		}
	}
}
