package replicatest

import (
	"fmt"
	"time"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// departure is where a machine left a recorded run, and what it did in place of that step's move.
type departure struct {
	step    int
	instead string
}

// replay gives a machine the run's input and answers, and returns nil if it makes the run's moves.
func (r *run) replay(machine state.Machine) (found *departure) {
	p := &replayer{steps: r.steps}
	defer func() {
		cause := recover()
		if found = p.departure; found == nil && cause != nil {
			found = &departure{min(p.next, len(p.steps)-1), fmt.Sprint("panicked: ", cause)}
		}
	}()
	p.expect(move{action: returnReply, value: string(r.input.feed(machine, p, nil))})
	return nil
}

// replayer is a Tx and a Clock that answers from a record, and changes nothing.
type replayer struct {
	steps     []step
	next      int
	departure *departure
}

// expect panics once the machine has departed, because the record has no answer from there on.
func (p *replayer) expect(m move) answer {
	if p.departure == nil && p.steps[p.next].move != m {
		p.departure = &departure{p.next, m.String()}
	}
	if p.departure != nil {
		panic("the replay has ended")
	}
	p.next++
	return p.steps[p.next-1].answer
}

func (p *replayer) Get(key []byte) ([]byte, bool) {
	a := p.expect(move{action: callGet, key: string(key)})
	return a.bytes(), a.ok
}

func (p *replayer) Put(key, value []byte) {
	p.expect(move{action: callPut, key: string(key), value: string(value)})
}

func (p *replayer) Delete(key []byte) { p.expect(move{action: callDelete, key: string(key)}) }

func (p *replayer) Scan(start []byte, visit func(key, value []byte) bool) {
	for a := p.expect(move{action: callScan, key: string(start)}); a.ok; a = p.expect(move{action: continueScan}) {
		if !visit([]byte(a.key), a.bytes()) {
			p.expect(move{action: stopScan})
			return
		}
	}
}

func (p *replayer) Rollback() { p.expect(move{action: callRollback}) }

func (p *replayer) Clock() (state.Clock, bool) {
	if !p.expect(move{action: callClockOf}).ok {
		return nil, false
	}
	return p, true
}

func (p *replayer) Now() (earliest, latest time.Time) {
	a := p.expect(move{action: callNow})
	return a.earliest, a.latest
}

func (p *replayer) Passed(t time.Time) bool {
	return p.expect(move{action: callPassed, time: t.UTC()}).ok
}

func (p *replayer) WakeAt(t time.Time) { p.expect(move{action: callWakeAt, time: t.UTC()}) }
