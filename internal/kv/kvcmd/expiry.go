package kvcmd

// ExpiryKind says how an Expiry is given.
type ExpiryKind int64

// The kinds of expiry.
const (
	never ExpiryKind = iota
	lifetime
	deadline
	kept
	// expiryBits is the room for a kind in an operation's option.
	expiryBits = 2
)

// Expiry says when a key ends. The zero value is never.
type Expiry struct {
	Kind         ExpiryKind
	Milliseconds int64
}

// Lifetime ends so long after the command runs. One that is not positive has ended.
func Lifetime(milliseconds int64) Expiry { return Expiry{lifetime, milliseconds} }

// Deadline ends at a Unix time.
func Deadline(milliseconds int64) Expiry { return Expiry{deadline, milliseconds} }

// KeepExpiry leaves a key's expiry as it is.
var KeepExpiry = Expiry{Kind: kept}

func appendExpiry(command []byte, expiry Expiry, option int64) []byte {
	return appendNumbers(command, expiry.Milliseconds, option<<expiryBits|int64(expiry.Kind))
}

func (o *operation) expiry() (expiry Expiry, option int64) {
	return Expiry{ExpiryKind(o.option & (1<<expiryBits - 1)), o.number}, o.option >> expiryBits
}

// longPast is a deadline that has passed by any clock. The deadline 0 stands for none.
const longPast = 1

func (x Expiry) resolve(e *execution, present int64) int64 {
	switch {
	case x.Kind == never:
		return 0
	case x.Kind == kept:
		return present
	case x.Milliseconds <= 0:
		return longPast
	case x.Kind == lifetime:
		return e.keys.After(x.Milliseconds)
	}
	return x.Milliseconds
}

// Presence is what a write requires of its key.
type Presence int64

// The requirements.
const (
	Always Presence = iota
	IfAbsent
	IfPresent
)

// AppendSet adds a write of a string with an expiry. Its result is OK, or False if the key's presence
// is not as required.
func AppendSet[K Text](command []byte, key K, value []byte, when Presence, expiry Expiry) []byte {
	return appendExpiry(appendField(appendKeyed(command, opSet, key), value), expiry, int64(when))
}

func runSet(e *execution, op *operation) Problem {
	expiry, option := op.expiry()
	when := Presence(option)
	switch {
	case when < Always || when > IfPresent:
		return ErrMalformed
	case when == Always && expiry.Kind != kept:
		e.keys.Overwrite(op.key, op.value, expiry.resolve(e, 0))
		return e.result(OK)
	}
	entry := e.keys.Load(op.key)
	if when != Always && entry.Exists() != (when == IfPresent) {
		return e.result(False)
	}
	entry.Deadline = expiry.resolve(e, entry.Deadline)
	e.keys.Put(&entry, op.value)
	return e.result(OK)
}

// ExpireIf is a set of requirements on a key's present expiry. A key without one ends later than any.
type ExpireIf int64

// The requirements. IfLater and IfSooner speak of the new expiry.
const (
	IfNone ExpireIf = 1 << iota
	IfSome
	IfLater
	IfSooner
)

func (c ExpireIf) allows(present, wanted int64) bool {
	met := IfNone | IfSooner
	if present != 0 {
		met = IfSome | ExpireIf(flag(wanted > present))*IfLater | ExpireIf(flag(wanted < present))*IfSooner
	}
	return c&^met == 0
}

// AppendExpire adds the setting of a key's Lifetime or Deadline. Its result is OK, Missing, or False if
// a requirement is not met.
func AppendExpire[K Text](command []byte, key K, expiry Expiry, required ExpireIf) []byte {
	return appendExpiry(appendKeyed(command, opExpire, key), expiry, int64(required))
}

func runExpire(e *execution, op *operation) Problem {
	expiry, required := op.expiry()
	if expiry.Kind != lifetime && expiry.Kind != deadline {
		return ErrMalformed
	}
	entry := e.keys.Load(op.key)
	if !entry.Exists() {
		return e.result(Missing)
	}
	wanted := expiry.resolve(e, 0)
	if !ExpireIf(required).allows(entry.Deadline, wanted) {
		return e.result(False)
	}
	if entry.Deadline = wanted; wanted == longPast {
		entry.Type = None
	}
	e.keys.Update(&entry)
	return e.result(OK)
}

// AppendPersist adds the removal of a key's expiry. Its result is OK, Missing, or False if it had none.
func AppendPersist[K Text](command []byte, key K) []byte { return appendKeyed(command, opPersist, key) }

func runPersist(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	if entry.Deadline == 0 {
		return noExpiry(e, entry.Exists())
	}
	entry.Deadline = 0
	e.keys.Update(&entry)
	return e.result(OK)
}

func noExpiry(e *execution, exists bool) Problem {
	if exists {
		return e.result(False)
	}
	return e.result(Missing)
}

// AppendLifetime adds a read of the milliseconds that a key has left. Its result is a positive Integer,
// Missing, or False if the key does not expire.
func AppendLifetime[K Text](command []byte, key K) []byte {
	return appendKeyed(command, opLifetime, key)
}

// AppendDeadline is AppendLifetime for the Unix time in milliseconds at which the key ends.
func AppendDeadline[K Text](command []byte, key K) []byte {
	return appendKeyed(command, opDeadline, key)
}

func runReadExpiry(e *execution, op *operation) Problem {
	switch entry := e.keys.Load(op.key); {
	case entry.Deadline == 0:
		return noExpiry(e, entry.Exists())
	case op.code == opDeadline:
		return e.integer(entry.Deadline)
	default:
		return e.integer(max(entry.Deadline-e.keys.After(0), 1))
	}
}

// AppendTime adds a read of a time that has passed, whose result is an Integer of Unix microseconds. It
// never goes back in one partition.
func AppendTime(command []byte) []byte { return appendNumbers(append(command, byte(opTime)), 0) }

// AppendLatestTime is AppendTime for the time at which a Lifetime would start.
func AppendLatestTime(command []byte) []byte { return appendNumbers(append(command, byte(opTime)), 1) }

func runTime(e *execution, op *operation) Problem {
	earliest, latest := e.keys.Now()
	if op.option != 0 {
		return e.integer(latest.UnixMicro())
	}
	return e.integer(earliest.UnixMicro())
}

// AppendToken adds the drawing of an Integer that is above every earlier one for the same key, also
// after a restore.
func AppendToken[K Text](command []byte, key K) []byte { return appendKeyed(command, opToken, key) }

func runToken(e *execution, op *operation) Problem { return e.integer(e.keys.Token(op.key)) }
