package gateway

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// Errors in Redis's words.
const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
	errWrongType  = "WRONGTYPE Operation against a key holding the wrong kind of value"
	errNoDatabase = refusal("ERR DB index is out of range")
)

var (
	errBadReply = fmt.Errorf("%w: %w", proposer.ErrOutcomeUnknown, kvcmd.ErrBadReply)
	errOverdue  = notRun(errors.New("it was sent behind one for which the cluster took too long"))
)

func notRun(cause error) error { return fmt.Errorf("%w: %w", proposer.ErrNotRun, cause) }

func timedOut(err error) bool { return errors.Is(err, context.DeadlineExceeded) }

// changedNothing is for the error of a step that only prepares a command: whatever became of the step,
// the command did not run.
func changedNothing(err error) error {
	switch {
	case !errors.Is(err, proposer.ErrOutcomeUnknown):
		return err
	case timedOut(err):
		return notRun(fmt.Errorf("gave up waiting for the cluster: %w", context.DeadlineExceeded))
	}
	return notRun(errors.New(strings.TrimPrefix(err.Error(), proposer.ErrOutcomeUnknown.Error()+": ")))
}

// lastingErrors changed nothing, but would come again. Smaller commands may get past them.
var lastingErrors = []struct {
	err  error
	text string
}{
	{proposer.ErrTooLarge, fmt.Sprintf("command is longer than %d bytes", kvcmd.MaxParcel)},
	{proposer.ErrReplyTooLarge, fmt.Sprintf("reply is longer than %d bytes", kvcmd.MaxParcel)},
	{kvcmd.ErrReplyTooLarge, fmt.Sprintf("reply is longer than %d bytes", kvcmd.MaxParcel)},
	{proposer.ErrWritesTooLarge, "command writes more than 8388608 bytes"},
	{kvcmd.ErrTooMuchWork, kvcmd.ErrTooMuchWork.Error()},
	{kvcmd.ErrKeyTooLarge, kvcmd.ErrKeyTooLarge.Error()},
	{kvcmd.ErrValueTooLarge, kvcmd.ErrValueTooLarge.Error()},
	{kvcmd.ErrNotUpgraded, kvcmd.ErrNotUpgraded.Error()},
}

func lastingText(err error) (text string, lasting bool) {
	for _, known := range lastingErrors {
		if errors.Is(err, known.err) {
			return known.text, true
		}
	}
	return "", false
}

func isLasting(err error) bool {
	_, lasting := lastingText(err)
	return lasting
}

// errorReply starts with "ERR the command did not run" only if sending the command again may help.
func errorReply(err error) string {
	if text, lasting := lastingText(err); lasting {
		return "ERR " + text + "; nothing changed"
	}
	return "ERR " + err.Error()
}

func problemReply(problem kvcmd.Problem) string {
	if problem == kvcmd.ErrWrongType {
		return errWrongType
	}
	return "ERR " + problem.Error()
}

// leftOut says why the gateway lacks a command of Redis.
var leftOut = func() map[string]string {
	reasons := map[string]string{}
	for what, names := range map[string]string{
		"lists": "blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos lpush lpushx lrange lrem lset ltrim " +
			"rpop rpoplpush rpush rpushx",
		"sets": "sadd scard sdiff sdiffstore sinter sintercard sinterstore sismember smembers smismember smove spop srandmember srem " +
			"sscan sunion sunionstore",
		"sorted sets": "bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zdiffstore zincrby zinter zintercard zinterstore zlexcount zmpop " +
			"zmscore zpopmax zpopmin zrandmember zrange zrangebylex zrangebyscore zrangestore zrank zrem zremrangebylex zremrangebyrank " +
			"zremrangebyscore zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion zunionstore",
		"lists, sets and sorted sets": "sort sort_ro",
		"geospatial indexes": "geoadd geodist geohash geopos georadius georadius_ro georadiusbymember georadiusbymember_ro geosearch " +
			"geosearchstore",
		"HyperLogLogs":                          "pfadd pfcount pfmerge",
		"streams":                               "xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending xrange xread xreadgroup xrevrange xsetid xtrim",
		"publish and subscribe":                 "psubscribe publish pubsub punsubscribe spublish ssubscribe subscribe sunsubscribe unsubscribe",
		"functions":                             "fcall fcall_ro function",
		"Redis's own encodings of values":       "dump migrate object restore",
		"Redis's own replication and snapshots": "bgrewriteaof bgsave failover lastsave psync replicaof save slaveof sync wait",
	} {
		for name := range strings.FieldsSeq(names) {
			reasons[name] = what + " are not supported"
		}
	}
	return reasons
}()
