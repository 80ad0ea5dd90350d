package history

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// LeaseWorkload shapes the commands on locks, and says what their record is held to.
type LeaseWorkload struct {
	Locks int
	// Longest bounds a lease.
	Longest time.Duration
	// Now is the true time.
	Now func() time.Time
	// Early is how much too soon a lease may end, and how far ahead the cluster's time may be: the
	// difference between the clocks that count as right.
	Early time.Duration
	// Late, unless it is 0, is how long a lease may outlast its end.
	Late time.Duration
}

// Leases is the record of commands that take, renew, free and look at locks with expiring keys. Each
// command adds its id and its condition's verdict to its lock's journal, a key in the same partition. So
// the journals give the log's order and every outcome, even those that no client heard, and checking
// needs no search. Any goroutine may use it.
type Leases struct {
	workload LeaseWorkload

	mutex sync.Mutex
	ops   []*LeaseOp
	// owners has the last two holders that each lock's clients know of.
	owners [][2]uint32
}

type leaseAction uint8

const (
	acquire leaseAction = iota
	renew
	release
	look
	// lookAtTime also reads the time. Without that, a look at a free lock takes no readings.
	lookAtTime
)

// LeaseOp is one command.
type LeaseOp struct {
	Command []byte
	Keys    [][]byte

	id        uint32
	lock      int
	action    leaseAction
	owner     uint32
	lease     time.Duration
	outcome   outcome
	call, end time.Time
	// The reply's contents. Number is a token, the time in microseconds, or the owner that was seen.
	verdict       bool
	number        int64
	journalLength int64
}

// A journal's entry is an id and a verdict.
const entrySize = 5

// NewLeases starts an empty record.
func NewLeases(workload LeaseWorkload) *Leases {
	return &Leases{workload: workload, owners: make([][2]uint32, workload.Locks)}
}

func lockKey(lock int) []byte    { return fmt.Appendf(nil, "lock{%d}", lock) }
func journalKey(lock int) []byte { return fmt.Appendf(nil, "journal{%d}", lock) }

func ownerValue(owner uint32) []byte { return strconv.AppendUint(nil, uint64(owner), 10) }

// Begin makes a command, to be submitted after the call. Its outcome is unknown until it is given one.
func (l *Leases) Begin(random *rand.Rand) *LeaseOp {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	actions := []leaseAction{acquire, acquire, acquire, renew, renew, release, look, look, lookAtTime}
	op := &LeaseOp{
		id: uint32(len(l.ops) + 1), lock: random.IntN(l.workload.Locks), action: actions[random.IntN(len(actions))],
		lease: time.Duration(1+random.Int64N(l.workload.Longest.Milliseconds())) * time.Millisecond, call: l.workload.Now(),
	}
	if op.owner = l.owners[op.lock][random.IntN(4)/3]; op.action == acquire {
		op.owner = op.id
	}
	op.encode()
	if random.IntN(4) == 0 {
		// With another partition, the command runs in the extra log.
		op.Keys = append(op.Keys, lockKey(random.IntN(math.MaxInt16)))
	}
	if random.IntN(16) == 0 {
		op.Command = kvcmd.AppendNoop(op.Command, make([]byte, random.IntN(2000)))
	}
	l.ops = append(l.ops, op)
	return op
}

func (op *LeaseOp) encode() {
	key, lifetime := lockKey(op.lock), kvcmd.Lifetime(op.lease.Milliseconds())
	var c []byte
	switch op.action {
	case acquire:
		c = kvcmd.AppendThen(kvcmd.AppendIfAbsent(c, key))
		c = kvcmd.AppendToken(kvcmd.AppendSet(c, key, ownerValue(op.owner), kvcmd.Always, lifetime), key)
	case renew:
		c = kvcmd.AppendExpire(kvcmd.AppendThen(kvcmd.AppendIfEqual(c, key, ownerValue(op.owner))), key, lifetime, 0)
	case release:
		c = kvcmd.AppendDelete(kvcmd.AppendThen(kvcmd.AppendIfEqual(c, key, ownerValue(op.owner))), key)
	default:
		c = kvcmd.AppendGet(kvcmd.AppendThen(kvcmd.AppendIfPresent(c, key)), key)
	}
	id := binary.BigEndian.AppendUint32(nil, op.id)
	c = kvcmd.AppendExtend(c, journalKey(op.lock), append(id, 1))
	c = kvcmd.AppendEnd(kvcmd.AppendExtend(kvcmd.AppendElse(c), journalKey(op.lock), append(id, 0)))
	if op.action == lookAtTime {
		c = kvcmd.AppendTime(c)
	}
	op.Command, op.Keys = c, [][]byte{key}
}

// Acknowledge records a command's reply. It returns an error for one that is wrong in any order.
func (l *Leases) Acknowledge(op *LeaseOp, reply []byte) error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if errors.Is(kvcmd.Rejection(reply), kvcmd.ErrMalformed) {
		op.outcome = notRun // The cluster has not reached level 2 yet.
		return nil
	}
	var results []kvcmd.Result
	for len(reply) > 0 {
		result, rest, err := kvcmd.Next(reply)
		if err != nil || result.Kind == kvcmd.Failed || result.Kind == kvcmd.Missing {
			return fmt.Errorf("leases: %v gave %+v, %v", op, result, err)
		}
		results, reply = append(results, result), rest
	}
	if op.action == lookAtTime && len(results) > 0 {
		op.number, results = results[len(results)-1].Integer, results[:len(results)-1]
	}
	if len(results) < 2 {
		return fmt.Errorf("leases: %v gave only %+v", op, results)
	}
	op.outcome, op.end, op.Command = acknowledged, l.workload.Now(), nil
	op.verdict, op.journalLength = results[0].Kind == kvcmd.OK, results[len(results)-1].Integer
	switch last := results[len(results)-2]; {
	case op.verdict && op.action == acquire:
		op.number, l.owners[op.lock] = last.Integer, [2]uint32{op.id, l.owners[op.lock][0]}
	case op.verdict && op.action == look:
		op.number, _ = kvcmd.ParseInteger(last.Bytes)
	}
	return nil
}

// NotRun records the promise that a command did not run and never will.
func (l *Leases) NotRun(op *LeaseOp) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	op.outcome = notRun
}

// Audit returns the command that reads the journals, after the last Acknowledge. It takes every partition.
func (l *Leases) Audit() (command []byte) {
	for lock := range l.workload.Locks {
		command = kvcmd.AppendGet(command, journalKey(lock))
	}
	return command
}

// LeaseCounts says how much a record shows.
type LeaseCounts struct{ Acquired, Renewed, Expired int }

// Check judges the record by the reply to Audit.
func (l *Leases) Check(reply []byte) (counts LeaseCounts, err error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	ran := make([]bool, len(l.ops)+1)
	for lock := range l.workload.Locks {
		var journal kvcmd.Result
		if journal, reply, err = kvcmd.Next(reply); err != nil {
			return counts, fmt.Errorf("reading the journals: %w", err)
		}
		model := lockModel{workload: &l.workload, counts: &counts}
		for end := entrySize; end <= len(journal.Bytes); end += entrySize {
			id, verdict := binary.BigEndian.Uint32(journal.Bytes[end-entrySize:]), journal.Bytes[end-1] != 0
			if id == 0 || int(id) > len(l.ops) || l.ops[id-1].lock != lock {
				return counts, fmt.Errorf("leases: the journal of lock %d has the command %d, which nobody sent there", lock, id)
			}
			op := l.ops[id-1]
			switch {
			case ran[id] || op.outcome == notRun:
				return counts, fmt.Errorf("exactly-once: %v ran once too often", op)
			case op.outcome == acknowledged && (op.verdict != verdict || op.journalLength != int64(end)):
				return counts, fmt.Errorf("durability: the reply to %v is from another history", op)
			}
			if err := model.step(op, verdict); err != nil {
				return counts, fmt.Errorf("%w, at %v", err, op)
			}
			ran[id] = true
		}
	}
	for _, op := range l.ops {
		if op.outcome == acknowledged && !ran[op.id] {
			return counts, fmt.Errorf("durability: %v was acknowledged and is lost", op)
		}
	}
	return counts, nil
}

func (op *LeaseOp) String() string {
	action := [...]string{"acquire", "renew", "release", "look", "look"}[op.action]
	return fmt.Sprintf("command %d (%s of lock %d, owner %d, lease %v, from %s to %s)",
		op.id, action, op.lock, op.owner, op.lease, op.call.Format(time.StampMicro), op.end.Format(time.StampMicro))
}
