package gateway

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
)

func requireReply(t *testing.T, conn *redistest.Conn, want string, args ...string) {
	t.Helper()
	conn.Send(redistest.Encode(args))
	requireReplies(t, conn, want)
}

// interfering calls interfere before each command of a gateway, with the command's number from 1 on.
func interfering(t *testing.T, shared *store, interfere func(command int)) *redistest.Conn {
	count := 0
	return redistest.Dial(t, start(t, Options{Store: submitFunc(func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
		count++
		interfere(count)
		return shared.Submit(ctx, command, keys...)
	})}))
}

// put writes as a client that knows nothing of reservations.
func (s *store) put(t *testing.T, pairs ...string) {
	var command []byte
	for ; len(pairs) > 0; pairs = pairs[2:] {
		command = kvcmd.AppendPut(command, pairs[0], []byte(pairs[1]))
	}
	if _, err := s.Submit(t.Context(), command); err != nil {
		t.Error(err)
	}
}

const addOne = "local n = (redis.call('get', KEYS[1]) or 0) + 1 redis.call('set', KEYS[1], n) return n"

func TestAScriptRunsAgainIfItsKeyChanges(t *testing.T) {
	shared := newStore()
	conn := interfering(t, shared, func(command int) {
		if command == 2 {
			shared.put(t, "n", "10")
		}
	})
	requireReply(t, conn, ":11\r\n", "EVAL", addOne, "1", "n")
	requireReply(t, conn, "\r\n11\r\n", "GET", "n")
}

func TestAScriptNeverSeesTwoInstants(t *testing.T) {
	shared := newStore()
	shared.put(t, "a", "old", "b", "old")
	conn := interfering(t, shared, func(command int) {
		if command == 2 {
			shared.put(t, "a", "new", "b", "new")
		}
	})
	requireReply(t, conn, "newnew", "EVAL_RO", "return redis.call('get', 'a') .. redis.call('get', 'b')", "0")
}

func TestAScriptRunsAgainIfAListingChanges(t *testing.T) {
	shared := newStore()
	conn := interfering(t, shared, func(command int) {
		if command == 3 {
			shared.put(t, "k1", "")
		}
	})
	requireReply(t, conn, ":1\r\n", "EVAL", "local n = #redis.call('keys', 'k*') redis.call('set', KEYS[1], n) return n", "1", "count")
}

func TestAScriptDoesNotRenewALockThatExpiredWhileItRan(t *testing.T) {
	shared := newStore()
	conn := interfering(t, shared, func(command int) {
		if command == 3 {
			shared.pass(time.Hour)
		}
	})
	requireReply(t, conn, ok, "SET", "lock", "mine", "EX", "1000")
	requireReply(t, conn, ":0\r\n", "EVAL", "return redis.call('expire', KEYS[1], 100000)", "1", "lock")
}

func TestADeadlineDoesNotPassInTheMiddleOfAScript(t *testing.T) {
	shared := newStore()
	conn := interfering(t, shared, func(command int) {
		if command == 2 {
			shared.pass(10 * time.Second)
		}
	})
	const source = "redis.call('set', KEYS[1], 5, 'EXAT', redis.call('time')[1] + 5) return redis.call('incr', KEYS[1])"
	requireReply(t, conn, ":6\r\n", "EVAL", source, "1", "n")
	requireReply(t, conn, "$-1", "GET", "n")
}

func TestScriptsUseKeysThatAreTooLargeToLoad(t *testing.T) {
	shared := newStore()
	conn := redistest.Dial(t, start(t, Options{Store: shared}))
	requireReply(t, conn, ":1000", "EVAL", "for i = 1, 1000 do redis.call('hset', KEYS[1], i, i) end return redis.call('hlen', KEYS[1])", "1", "h")
	requireReply(t, conn, ok, "SET", "big", largest)
	const source = `redis.call('hincrby', 'h', 7, 1) redis.call('rename', 'h', 'g') redis.call('setrange', 'big', 0, 'x')
		return {redis.call('hget', 'g', 7), redis.call('exists', 'h'), redis.call('getrange', 'big', 0, 1)}`
	requireReply(t, conn, "*3\r\n$1\r\n8\r\n:0\r\n$2\r\nxv\r\n", "EVAL", source, "0")
	requireReply(t, conn, "\r\n8\r\n", "HGET", "g", "7")
	requireReply(t, conn, ":0\r\n", "EVAL", "redis.call('flushall') redis.call('set', 'a', 1) return redis.call('exists', 'g')", "0")

	conn.Do("EVAL", "for i = 1, 300 do redis.call('set', 'k' .. i, i) end", "0")
	before := shared.Commands()
	conn.Do("EVAL", "for _, key in ipairs(redis.call('keys', 'k*')) do redis.call('del', key) end", "0")
	if commands := shared.Commands() - before; commands > 5 {
		t.Errorf("deleting what KEYS gave took %d commands", commands)
	}
	requireReply(t, conn, ":1\r\n", "DBSIZE")
}

func TestAScriptPastALimitChangesNothingAndSparesOthers(t *testing.T) {
	conn := redistest.Dial(t, start(t, Options{}))
	good := []string{"EVAL", addOne, "1", "n"}
	greedy := []string{"EVAL", "redis.call('del', KEYS[1]) return string.rep('x', 2^30)", "1", "n"}
	writing := []string{"EVAL", "redis.call('del', KEYS[1]) for i = 1, 9 do redis.call('setrange', i, 1000000, 'x') end", "1", "n"}
	conn.Send(redistest.Encode(good, greedy, good, writing, good, []string{"DBSIZE"}))
	requireReplies(t, conn, ":1\r\n", "-ERR the script allocated more than", ":2\r\n", "-ERR command writes more than", ":3\r\n", ":1\r\n")
}

func TestAScriptLoadedThroughOneGatewayRunsThroughAnother(t *testing.T) {
	shared := newStore()
	first, second := redistest.Dial(t, start(t, Options{Store: shared})), redistest.Dial(t, start(t, Options{Store: shared}))
	_, digest := first.DoBulks("SCRIPT", "LOAD", addOne)
	requireReply(t, second, ":1\r\n", "EVALSHA", digest[0], "1", "n")
	requireReply(t, second, ok, "SCRIPT", "FLUSH")
	requireReply(t, second, "-NOSCRIPT", "EVALSHA", digest[0], "1", "n")
}

// The script's gateway is so slow that a write of the other comes between any two of its commands.
func TestAScriptFinishesOnAKeyThatOthersKeepWriting(t *testing.T) {
	shared := newStore()
	conn := interfering(t, shared, func(command int) {
		if command > 20 {
			t.Error("the script is starving")
		} else if _, err := shared.Submit(t.Context(), kvcmd.AppendIncrement(kvcmd.AppendYield(nil, 0), "n", 100)); err != nil {
			t.Error(err)
		}
	})
	requireReply(t, conn, "01\r\n", "EVAL", addOne, "1", "n")
}

func TestFiftyClientsOfThreeGatewaysShareOneKey(t *testing.T) {
	const clients, rounds = 50, 10
	shared := newStore()
	var gateways []string
	for i := range 3 {
		gateways = append(gateways, start(t, Options{Store: submitFunc(func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
			time.Sleep(time.Duration(i) * time.Millisecond)
			return shared.Submit(ctx, command, keys...)
		})}))
	}
	var replies sync.Map
	var running sync.WaitGroup
	for client := range clients {
		conn, command := redistest.Dial(t, gateways[client%len(gateways)]), []string{"EVAL", addOne, "1", "n"}
		if client%5 == 0 {
			command = []string{"INCR", "n"}
		}
		running.Go(func() {
			for range rounds {
				replies.Store(conn.Do(command...), true)
			}
		})
	}
	running.Wait()
	for n := 1; n <= clients*rounds; n++ {
		if _, found := replies.Load(fmt.Sprintf(":%d\r\n", n)); !found {
			t.Fatalf("nobody got %d", n)
		}
	}
}

func TestWatchSeesWritesOfOtherGateways(t *testing.T) {
	shared := newStore()
	watcher, writer := redistest.Dial(t, start(t, Options{Store: shared})), redistest.Dial(t, start(t, Options{Store: shared}))
	for _, queued := range []string{"INCR n", `EVAL "return redis.call('incr', 'n')" 0`} {
		for between, want := range map[string]string{"SET k A": "*-1", "SET k B,SET k A": "*-1", "EXPIRE k 1000": "*-1", "GET k": "*1"} {
			writer.Do("MSET", "k", "A", "n", "0")
			requireReply(t, watcher, ok, "WATCH", "k")
			for command := range strings.SplitSeq(between, ",") {
				writer.Do(strings.Fields(command)...)
			}
			watcher.Send("MULTI\r\n" + queued + "\r\nEXEC\r\nGET n\r\n")
			requireReplies(t, watcher, ok, "QUEUED", want, "\r\n"+strconv.Itoa(strings.Count(want, "*1"))+"\r\n")
		}
	}
}

func TestATransactionDoesNotRunAfterItsWatchFailed(t *testing.T) {
	shared, down := newStore(), true
	conn := redistest.Dial(t, start(t, Options{Store: submitFunc(func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
		if down {
			down = false
			return nil, errBadReply
		}
		return shared.Submit(ctx, command, keys...)
	})}))
	for _, keys := range [][]string{{"k"}, {largest[:kvcmd.MaxKey+1]}, {largest + "v"}, make([]string, maxWatched+1)} {
		conn.Send(redistest.Encode(append([]string{"WATCH"}, keys...)) + "MULTI\r\nSET k v\r\nEXEC\r\nEXISTS k\r\n")
		requireReplies(t, conn, "-ERR", ok, "QUEUED", "-EXECABORT", ":0")
	}
	conn.Send("MULTI\r\nSET k v\r\nEXEC\r\n")
	requireReplies(t, conn, ok, "QUEUED", "*1")
}
