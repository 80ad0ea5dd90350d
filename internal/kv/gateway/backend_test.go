package gateway

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

func TestLongCommandsAndRepliesTravelInParts(t *testing.T) {
	conn := redistest.Dial(t, start(t, Options{}))
	set, get, want := []string{"MSET"}, []string{"MGET"}, []string(nil)
	for i := range 3000 {
		value := fmt.Sprintf("%01024d", i)
		set, get, want = append(set, fmt.Sprint(i), value), append(get, fmt.Sprint(i)), append(want, value)
	}
	requireReply(t, conn, ok, set...)
	if _, got := conn.DoBulks(get...); !slices.Equal(got, want) {
		t.Errorf("MGET gave %d other values", len(got))
	}
	// The transaction runs once, although its reply is first found to be too long.
	conn.Send(redistest.Encode([]string{"MULTI"}, []string{"INCR", "n"}, get, []string{"EXEC"}, []string{"GET", "n"}))
	requireReplies(t, conn, ok, "QUEUED", "QUEUED", "*2\r\n:1\r\n*3000\r\n", "\r\n1\r\n")
}

func TestANewCommandWaitsForLevel2AndThenSaysWhyNot(t *testing.T) {
	old := newStore()
	old.tx.Timed = false
	server := listen(t, Options{Store: old})
	server.backend.firstBelow.Store(new(time.Now().Add(-upgradeGrace)))
	conn := redistest.Dial(t, serve(t.Context(), t, server))
	const refused = "-ERR the cluster is not fully upgraded"
	conn.Send("SET a 1\r\nSET a 2 EX 5\r\nGETSET a 3\r\nSCAN 0 TYPE string\r\nWATCH a\r\nEVAL \"return 1\" 1 a\r\nGET a\r\n")
	requireReplies(t, conn, ok, refused, "\r\n1\r\n", "*1\r\n$1\r\na", refused, refused, "\r\n3\r\n")

	forming := interfering(t, old, func(command int) { old.change(func() { old.tx.Timed = command > 4 }) })
	requireReply(t, forming, ok, "SET", "a", "2", "EX", "5")
}

// outage is a cluster that can stop answering.
type outage struct {
	*store
	down  atomic.Bool
	waits atomic.Int64
}

func (o *outage) Submit(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
	if !o.down.Load() {
		return o.store.Submit(ctx, command, keys...)
	}
	o.waits.Add(1)
	<-ctx.Done()
	return nil, fmt.Errorf("%w: %w", proposer.ErrOutcomeUnknown, ctx.Err())
}

func TestAPipelineWaitsForTheTimeoutOnlyOnce(t *testing.T) {
	cluster := &outage{store: newStore()}
	cluster.down.Store(true)
	conn := redistest.Dial(t, start(t, Options{Store: cluster, Timeout: 50 * time.Millisecond}))
	conn.Send("INCR n\r\nKEYS *\r\nEVAL \"return 1\" 1 n\r\nINCR n\r\n")
	const notRun = "-ERR the command did not run"
	requireReplies(t, conn, "-ERR the command's outcome is unknown", notRun, notRun, notRun)
	if waits := cluster.waits.Load(); waits != 1 {
		t.Errorf("the pipeline waited %d times", waits)
	}
	// A script that could not load its keys has certainly not run.
	requireReply(t, conn, notRun, "EVAL", addOne, "1", "n")
	cluster.down.Store(false)
	requireReply(t, conn, ":1\r\n", "INCR", "n")
}

func TestPingFailsWhileTheClusterDoesNotAnswer(t *testing.T) {
	cluster := &outage{store: newStore()}
	conn := redistest.Dial(t, start(t, Options{Store: cluster, Timeout: 10 * time.Millisecond}))
	requireReply(t, conn, "+PONG", "PING")
	cluster.down.Store(true)
	testbed.Eventually(t, "PING to fail", func() error {
		if reply := conn.Do("PING"); !strings.HasPrefix(reply, "-ERR") {
			return fmt.Errorf("it gave %q", reply)
		}
		return nil
	})
	cluster.down.Store(false)
	requireReply(t, conn, "+PONG", "PING")
}

func TestListingsGoOnPastOnePageExceptInATransaction(t *testing.T) {
	const count = kvcmd.MaxListed + 1
	shared := newStore()
	shared.tx.Data = map[string][]byte{}
	for i := range count {
		shared.tx.Data[fmt.Sprint(i)] = []byte{}
	}
	conn := redistest.Dial(t, start(t, Options{Store: shared}))
	conn.Send("DBSIZE\r\nKEYS *9999\r\nMULTI\r\nDBSIZE\r\nEXEC\r\n")
	requireReplies(t, conn, fmt.Sprintf(":%d\r\n", count), "*5\r\n", ok, "QUEUED", "-ERR too many keys")
	requireReply(t, conn, fmt.Sprintf("db0:keys=%d,", count), "INFO")
	// Neither the count for INFO nor the values that wait to be freed outlast a flush.
	conn.Send("FLUSHALL\r\nSET a 1\r\nMULTI\r\nDBSIZE\r\nEXEC\r\nINFO\r\n")
	requireReplies(t, conn, ok, ok, ok, "QUEUED", "*1\r\n:1\r\n", "db0:keys=1,")
}

func TestDeadKeysAreNeitherCountedNorChosen(t *testing.T) {
	shared := newStore()
	conn := redistest.Dial(t, start(t, Options{Store: shared}))
	conn.Do("EVAL", "for i = 1, 100 do redis.call('setex', KEYS[1] .. i, 1000, '') end redis.call('hset', 'z', 'f', '')", "1", "k")
	requireReply(t, conn, "db0:keys=101,expires=100,", "INFO")
	shared.change(func() { shared.ahead, shared.tx.Alarm = time.Hour, time.Time{} })
	requireReply(t, conn, "db0:keys=1,expires=0,", "INFO", "keyspace")
	requireReply(t, conn, "$1\r\nz", "RANDOMKEY")
}

func TestHashScanGivesEachFieldOfALargeHashOnce(t *testing.T) {
	conn := redistest.Dial(t, start(t, Options{}))
	conn.Do("EVAL", "for i = 1000, 1299 do redis.call('hset', KEYS[1], i, i) end", "1", "h")
	var scanned []string
	pages := 0
	for cursor := "0"; pages == 0 || cursor != "0"; pages++ {
		_, page := conn.DoBulks("HSCAN", "h", cursor)
		cursor, scanned = page[0], append(scanned, page[1:]...)
	}
	if _, all := conn.DoBulks("HGETALL", "h"); pages != 3 || len(all) != 600 || !slices.Equal(scanned, all) {
		t.Errorf("%d pages had %d names and values, of %d", pages, len(scanned), len(all))
	}
}
