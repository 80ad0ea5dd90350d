package kv

import (
	"context"
	"errors"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// Txn runs Then if every condition of If holds, and otherwise Else. The operations run in order and
// see each other's writes. If one fails, none takes effect.
type Txn struct {
	If         []Condition
	Then, Else []Op
}

type kind uint8

const (
	get kind = iota + 1
	put
	remove
	increment
	absent
	present
	equals
	// The kinds from here on need the cluster's time.
	putFor
	expire
	expireAt
	persist
	lifetime
	token
)

// step is a Condition or an Op.
type step struct {
	kind  kind
	key   string
	value []byte
	// number is a delta, or milliseconds.
	number int64
}

// Condition is a test of one key.
type Condition struct{ step step }

// Absent holds if the key is missing.
func Absent(key string) Condition { return Condition{step{kind: absent, key: key}} }

// Present holds if the key exists.
func Present(key string) Condition { return Condition{step{kind: present, key: key}} }

// Equals holds if the key exists and has this value.
func Equals(key string, value []byte) Condition {
	return Condition{step{kind: equals, key: key, value: value}}
}

// Op is one operation of a transaction.
type Op struct{ step step }

// Get reads a key.
func Get(key string) Op { return Op{step{kind: get, key: key}} }

// Put sets a key.
func Put(key string, value []byte) Op { return Op{step{kind: put, key: key, value: value}} }

// Delete removes a key.
func Delete(key string) Op { return Op{step{kind: remove, key: key}} }

// Increment adds delta to a value in decimal. A missing key counts as 0.
func Increment(key string, delta int64) Op {
	return Op{step{kind: increment, key: key, number: delta}}
}

// Result is what one Op gave.
type Result struct {
	// Found says that the key of a Get, Delete, Expire, ExpireAt, Persist or Lifetime existed.
	Found bool
	// Value is what a Get read.
	Value []byte
	// Sum is the value after an Increment.
	Sum int64
	// Lifetime is what a Lifetime read: the time left, or 0 for a permanent key.
	Lifetime time.Duration
}

// Txn runs a transaction. It reports whether the conditions held, and gives one result for each
// operation of the branch that ran.
func (c *Client) Txn(ctx context.Context, txn Txn) (held bool, results []Result, err error) {
	if len(txn.If)+len(txn.Then)+len(txn.Else) == 0 {
		return true, nil, nil
	}
	reply, err := c.submit(ctx, txn.build())
	if err != nil {
		return false, nil, err
	}
	verdict, reply, err := kvcmd.Next(reply)
	if err != nil || (verdict.Kind != kvcmd.OK && verdict.Kind != kvcmd.False) {
		return false, nil, errBadReply
	}
	held, ops := verdict.Kind == kvcmd.OK, txn.Else
	if held {
		ops = txn.Then
	}
	results = make([]Result, len(ops))
	for i, op := range ops {
		if results[i], reply, err = op.readResult(reply); err != nil {
			return false, nil, errBadReply
		}
	}
	if len(reply) != 0 {
		return false, nil, errBadReply
	}
	return held, results, nil
}

func (t *Txn) build() *command {
	built := &command{encoded: kvcmd.AppendAllOrNothing(nil)}
	for _, condition := range t.If {
		built.add(condition.step)
	}
	built.encoded = kvcmd.AppendThen(built.encoded)
	built.addOps(t.Then)
	if len(t.Else) > 0 {
		built.encoded = kvcmd.AppendElse(built.encoded)
		built.addOps(t.Else)
	}
	return built
}

func (o Op) readResult(reply []byte) (result Result, rest []byte, err error) {
	got, rest, err := kvcmd.Next(reply)
	switch kind := o.step.kind; {
	case err != nil:
		return Result{}, nil, errBadReply
	case got.Kind == kvcmd.Failed:
		return Result{}, rest, problemError(got.Problem)
	case kind == put || kind == putFor:
		if got.Kind != kvcmd.OK {
			return Result{}, nil, errBadReply
		}
		return Result{}, rest, nil
	case got.Kind == kvcmd.Missing && kind != increment && kind != token:
		return Result{}, rest, nil
	case got.Kind == kvcmd.OK && (kind == expire || kind == expireAt || kind == persist),
		got.Kind == kvcmd.False && (kind == persist || kind == lifetime):
		return Result{Found: true}, rest, nil
	case got.Kind == kvcmd.Integer && kind == lifetime:
		return Result{Found: true, Lifetime: duration(got.Integer)}, rest, nil
	case got.Kind == kvcmd.Value && kind == get, got.Kind == kvcmd.OK && kind == remove:
		return Result{Found: true, Value: got.Bytes}, rest, nil
	case got.Kind == kvcmd.Integer && (kind == increment || kind == token):
		return Result{Sum: got.Integer}, rest, nil
	default:
		return Result{}, nil, errBadReply
	}
}

// command is a command being built, with its keys, or else why it cannot be sent.
type command struct {
	encoded []byte
	keys    [][]byte
	// timed says that it needs the cluster's time.
	timed bool
	err   error
}

var errZeroStep = notRun(errors.New("a kv.Op or kv.Condition was not made by one of the package's functions"))

func (c *command) addOps(ops []Op) {
	for _, op := range ops {
		c.add(op.step)
	}
}

func (c *command) add(s step) {
	switch {
	case c.err != nil:
	case len(s.key) > MaxKey:
		c.err = ErrKeyTooLarge
	case len(s.value) > MaxValue:
		c.err = ErrValueTooLarge
	case len(c.keys) == kvcmd.MaxOperations:
		c.err = ErrTooMuchWork
	case s.kind == 0:
		c.err = errZeroStep
	case s.kind == putFor && s.number <= 0:
		c.err = errNoLifetime
	default:
		c.timed = c.timed || s.kind >= putFor
		c.keys = append(c.keys, []byte(s.key))
		if c.encoded = s.appendTo(c.encoded); len(c.encoded) > proposer.MaxCommand {
			c.err = proposer.ErrTooLarge
		}
	}
}

func (s step) appendTo(encoded []byte) []byte {
	switch s.kind {
	case get:
		return kvcmd.AppendGet(encoded, s.key)
	case put:
		return kvcmd.AppendPut(encoded, s.key, s.value)
	case remove:
		return kvcmd.AppendDelete(encoded, s.key)
	case increment:
		return kvcmd.AppendIncrement(encoded, s.key, s.number)
	case putFor:
		return kvcmd.AppendSet(encoded, s.key, s.value, kvcmd.Always, kvcmd.Lifetime(s.number))
	case expire:
		return kvcmd.AppendExpire(encoded, s.key, kvcmd.Lifetime(s.number), 0)
	case expireAt:
		return kvcmd.AppendExpire(encoded, s.key, kvcmd.Deadline(s.number), 0)
	case persist:
		return kvcmd.AppendPersist(encoded, s.key)
	case lifetime:
		return kvcmd.AppendLifetime(encoded, s.key)
	case token:
		return kvcmd.AppendToken(encoded, s.key)
	case absent:
		return kvcmd.AppendIfAbsent(encoded, s.key)
	case present:
		return kvcmd.AppendIfPresent(encoded, s.key)
	default:
		return kvcmd.AppendIfEqual(encoded, s.key, s.value)
	}
}
