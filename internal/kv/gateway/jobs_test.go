package gateway

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

func TestAScriptBehindASlowOneGivesUpAtTheTimeout(t *testing.T) {
	shared, stuck, resume := newStore(), make(chan struct{}), make(chan struct{})
	var first sync.Once
	address := start(t, Options{Timeout: time.Second, Store: submitFunc(func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
		first.Do(func() {
			close(stuck)
			select {
			case <-resume:
			case <-t.Context().Done():
			}
		})
		return shared.Submit(ctx, command, keys...)
	})})
	slow, behind := redistest.Dial(t, address), redistest.Dial(t, address)
	slow.Send(redistest.Encode([]string{"EVAL", addOne, "1", "n"}))
	<-stuck
	requireReply(t, behind, "-ERR the command did not run", "EVAL", addOne, "1", "n")
	close(resume)
	requireReplies(t, slow, ":1\r\n")
	requireReply(t, slow, "\r\n1\r\n", "GET", "n")
}

func TestOthersInTheAttemptOfASlowScriptDoNotRunLate(t *testing.T) {
	const timeout = 200 * time.Millisecond
	shared, slowKey := newStore(), []byte("slow")
	b := &backend{timeout: timeout, store: submitFunc(func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
		if slices.ContainsFunc(keys, func(key []byte) bool { return string(key) == string(slowKey) }) {
			time.Sleep(timeout)
		}
		return shared.Submit(ctx, command, keys...)
	})}
	// A call on more than its keys takes a command of its own, as a script's call on an undeclared key does.
	slow := call{operations: kvcmd.AppendGet(nil, slowKey), route: [][]byte{slowKey}, beyondKeys: true}
	add := call{operations: kvcmd.AppendIncrement(nil, "n", 1), keys: [][]byte{[]byte("n")}}
	var group []*job
	for _, c := range []call{add, slow, add} {
		group = append(group, &job{calls: []call{c}, deadline: b.deadline(), done: make(chan struct{})})
	}
	before, late, after := group[0], group[1], group[2]
	runGroup(b, group, watchList{})
	if !errors.Is(after.err, proposer.ErrNotRun) || (late.err != nil && !late.waitedTooLong(b)) {
		t.Errorf("the slow job ended with %v, and the one behind it with %v", late.err, after.err)
	}
	// On a busy machine the first job may be slow enough to commit alone.
	want := "$-1"
	if before.err == nil {
		if want = "\r\n1\r\n"; before.waitedTooLong(b) {
			t.Errorf("a job ran after waiting for %v", before.waited)
		}
	}
	requireReply(t, redistest.Dial(t, start(t, Options{Store: shared})), want, "GET", "n")
}

func TestRepliesThatTheGatewayMakesAreBounded(t *testing.T) {
	const tooLong = "-ERR reply is longer than"
	conn := redistest.Dial(t, start(t, Options{}))
	long := []string{"EVAL", "redis.call('incr', KEYS[1]) return string.rep('x', 4e6)", "1", "n"}
	conn.Send(redistest.Encode([]string{"MULTI"}, long, long, []string{"EXEC"}, long, long, []string{"GET", "n"}))
	requireReplies(t, conn, ok, "QUEUED", "QUEUED", tooLong, "$4000000", "$4000000", "\r\n2\r\n")
	requireReply(t, conn, tooLong, "EVAL", "return string.rep('x', 7e6)", "0")

	requireReply(t, conn, ":1", "HSET", "h", "f", largest[:100_000])
	conn.Send("MULTI\r\n" + strings.Repeat("HRANDFIELD h -60 WITHVALUES\r\n", 13) + "EXEC\r\n")
	requireReplies(t, conn, append(append([]string{ok}, slices.Repeat([]string{"QUEUED"}, 13)...), tooLong)...)
}

func TestAScriptGivesUpWaitingForAnInterpreter(t *testing.T) {
	server := listen(t, Options{Store: newStore(), Timeout: 200 * time.Millisecond})
	for range maxInterpreters {
		server.interpreters <- struct{}{}
	}
	conn := redistest.Dial(t, serve(t.Context(), t, server))
	requireReply(t, conn, "-ERR the command did not run", "EVAL", addOne, "1", "n")
	requireReply(t, conn, "-ERR the command did not run", "EVAL", "return 1", "0")
	<-server.interpreters
	requireReply(t, conn, "$-1", "GET", "n")
	requireReply(t, conn, ":1\r\n", "EVAL", "return 1", "0")
}
