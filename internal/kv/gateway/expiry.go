package gateway

import (
	"math"
	"strconv"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// timeUnit is how a command gives an expiry.
type timeUnit struct {
	milliseconds int64
	absolute     bool
}

var (
	seconds          = timeUnit{1000, false}
	milliseconds     = timeUnit{1, false}
	unixSeconds      = timeUnit{1000, true}
	unixMilliseconds = timeUnit{1, true}
	timeUnits        = map[string]timeUnit{"ex": seconds, "px": milliseconds, "exat": unixSeconds, "pxat": unixMilliseconds}
)

// parse returns an expiry or else an error. The gateway's clock only decides what is too large.
func (u timeUnit) parse(name string, arg []byte, least int64) (expiry kvcmd.Expiry, problem string) {
	count, ok := kvcmd.ParseInteger(arg)
	most := int64(math.MaxInt64)
	if !u.absolute {
		most -= time.Now().UnixMilli()
	}
	switch {
	case !ok:
		return expiry, errNotInteger
	case count < least || count < math.MinInt64/u.milliseconds || count > most/u.milliseconds:
		return expiry, "ERR invalid expire time in '" + name + "' command"
	case u.absolute:
		return kvcmd.Deadline(count * u.milliseconds), ""
	}
	return kvcmd.Lifetime(count * u.milliseconds), ""
}

// expiryOption is the one option about expiry that SET or GETEX may have, though more than once.
type expiryOption struct {
	name string
	arg  []byte
}

// take reads the option at the start of args, where bare is the one without an argument.
func (o *expiryOption) take(args [][]byte, bare string) (rest [][]byte, ok bool) {
	name := keyword(args[0])
	_, timed := timeUnits[name]
	switch {
	case o.name != "" && o.name != name:
	case name == bare:
		o.name = name
		return args[1:], true
	case timed && len(args) > 1:
		o.name, o.arg = name, args[1]
		return args[2:], true
	}
	return nil, false
}

func (o *expiryOption) parse(command string) (expiry kvcmd.Expiry, problem string) {
	if unit, timed := timeUnits[o.name]; timed {
		return unit.parse(command, o.arg, 1)
	}
	if o.name == "keepttl" {
		return kvcmd.KeepExpiry, ""
	}
	return expiry, ""
}

func setWithLifetime(name string, unit timeUnit) translator {
	return func(_ *session, args [][]byte) call {
		expiry, problem := unit.parse(name, args[1], 1)
		if problem != "" {
			return failure(problem)
		}
		return onKey(args, kvcmd.AppendSet(nil, args[0], args[2], kvcmd.Always, expiry), renderResult)
	}
}

func getAndExpire(s *session, args [][]byte) call {
	var option expiryOption
	for rest := args[1:]; len(rest) > 0; {
		var ok bool
		if rest, ok = option.take(rest, "persist"); !ok {
			return failure(errSyntax)
		}
	}
	read := kvcmd.AppendGet(nil, args[0])
	switch expiry, problem := option.parse("getex"); {
	case problem != "":
		return failureIfFound(args, kvcmd.String, problem, (*replyBuffer).null)
	case option.name == "":
		return get(s, args)
	case option.name == "persist":
		return onKey(args, kvcmd.AppendPersist(read, args[0]), renderOldValue)
	default:
		return onKey(args, kvcmd.AppendExpire(read, args[0], expiry, 0), renderOldValue)
	}
}

var expireOptions = map[string]kvcmd.ExpireIf{"nx": kvcmd.IfNone, "xx": kvcmd.IfSome, "gt": kvcmd.IfLater, "lt": kvcmd.IfSooner}

func expire(name string, unit timeUnit) translator {
	return func(_ *session, args [][]byte) call {
		var required kvcmd.ExpireIf
		for _, arg := range args[2:] {
			option, known := expireOptions[keyword(arg)]
			if !known {
				return failure("ERR Unsupported option " + printable(arg, quoted))
			}
			required |= option
		}
		switch expiry, problem := unit.parse(name, args[1], math.MinInt64); {
		case required&kvcmd.IfNone != 0 && required != kvcmd.IfNone:
			return failure("ERR NX and XX, GT or LT options at the same time are not compatible")
		case required&kvcmd.IfLater != 0 && required&kvcmd.IfSooner != 0:
			return failure("ERR GT and LT options at the same time are not compatible")
		case problem != "":
			return failure(problem)
		default:
			return onKey(args, kvcmd.AppendExpire(nil, args[0], expiry, required), renderCount(1))
		}
	}
}

func persist(_ *session, args [][]byte) call {
	return onKey(args, kvcmd.AppendPersist(nil, args[0]), renderCount(1))
}

func readExpiry(unit timeUnit) translator {
	appendRead := kvcmd.AppendLifetime[[]byte]
	if unit.absolute {
		appendRead = kvcmd.AppendDeadline
	}
	return func(_ *session, args [][]byte) call {
		return onKey(args, appendRead(nil, args[0]), func(reply *replyBuffer, results *resultReader) {
			switch result := results.next(); result.Kind {
			case kvcmd.Missing:
				reply.integer(-2)
			case kvcmd.False:
				reply.integer(-1)
			default:
				reply.integer(int64((uint64(result.Integer) + uint64(unit.milliseconds/2)) / uint64(unit.milliseconds)))
			}
		})
	}
}

// readTime always asks the same partition, so that its answers never go back.
func readTime(*session, [][]byte) call {
	return call{operations: kvcmd.AppendTime(nil), route: homeRoute, render: func(reply *replyBuffer, results *resultReader) {
		now := results.next().Integer
		reply.array(2)
		reply.text(strconv.FormatInt(now/1e6, 10), strconv.FormatInt(now%1e6, 10))
	}}
}
