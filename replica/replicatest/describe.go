package replicatest

import (
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
	"time"
)

// The likely causes of a difference.
const (
	causeChance = "New machines differ from each other too. Look for randomness, the host's clock, the order of a map, " +
		"goroutines, or a package-level variable."
	causeMemory = "New machines agree with each other, so this one probably keeps state outside the Tx, which a restart would lose. " +
		"Or it uses a value from Get after its next call on the Tx."
	causeShared = "Look for the host's clock, randomness, the order of a map, or state outside the Tx, such as a package-level variable."
)

// difference says that another machine, given what the run was given up to a step, did something else there.
func (r *run) difference(at departure, other, cause string) error {
	const shownSteps = 5
	var text strings.Builder
	fmt.Fprintf(&text, "the state machine is not deterministic: it ran %v in two ways", r.input)
	if at.step > 0 {
		text.WriteString("\n  both times it:")
	}
	if at.step > shownSteps {
		fmt.Fprintf(&text, "\n    made %d earlier calls", at.step-shownSteps)
	}
	for _, s := range r.steps[max(0, at.step-shownSteps):at.step] {
		fmt.Fprintf(&text, "\n    %v", s)
	}
	fmt.Fprintf(&text, "\n  on %s it then %v\n  %s it %s\n%s", r.replica, r.steps[at.step].move, other, at.instead, cause)
	return errors.New(text.String())
}

// quote shortens a long text, and keeps it apart from others that start alike.
func quote(text string) string {
	const shown = 120
	if len(text) <= shown {
		return strconv.Quote(text)
	}
	return fmt.Sprintf("%q... (%d bytes, CRC %08x)", text[:shown], len(text), crc32.ChecksumIEEE([]byte(text)))
}

func (in input) String() string {
	if in.wake {
		return "Wake"
	}
	return "the command " + quote(in.command)
}

func (m move) String() string {
	switch m.action {
	case callGet:
		return "called Get(" + quote(m.key) + ")"
	case callPut:
		return "called Put(" + quote(m.key) + ", " + quote(m.value) + ")"
	case callDelete:
		return "called Delete(" + quote(m.key) + ")"
	case callScan:
		return "called Scan(" + quote(m.key) + ")"
	case continueScan:
		return "went on with the scan"
	case stopScan:
		return "stopped the scan"
	case callRollback:
		return "called Rollback()"
	case callClockOf:
		return "called ClockOf(tx)"
	case callNow:
		return "called Now()"
	case callPassed:
		return "called Passed(" + m.time.Format(time.RFC3339Nano) + ")"
	case callWakeAt:
		return "called WakeAt(" + m.time.Format(time.RFC3339Nano) + ")"
	}
	return "replied " + quote(m.value)
}

func (s step) String() string {
	switch action := s.move.action; {
	case action != callGet && action != callScan && action != continueScan:
		return s.move.String()
	case !s.answer.ok:
		return s.move.String() + ", and got nothing"
	case action == callGet:
		return s.move.String() + ", and got " + quote(s.answer.value)
	}
	return s.move.String() + ", and got " + quote(s.answer.key) + " = " + quote(s.answer.value)
}
