package gateway

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

func TestPingFailsWhileMostReplicasAreDown(t *testing.T) {
	shared := newStore()
	var down atomic.Bool
	down.Store(true)
	// One replica answers whatever needs no readings of the time.
	lone := submitFunc(func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
		readings := 0
		shared.change(func() { shared.tx.Readings = 0 })
		reply, err := shared.Submit(ctx, command, keys...)
		if shared.change(func() { readings = shared.tx.Readings }); readings > 0 && down.Load() {
			<-ctx.Done()
			return nil, fmt.Errorf("%w: %w", proposer.ErrOutcomeUnknown, ctx.Err())
		}
		return reply, err
	})
	conn := redistest.Dial(t, start(t, Options{Store: lone, Timeout: 10 * time.Millisecond}))
	requireReply(t, conn, ok, "SET", "a", "1")
	requireReply(t, conn, "-ERR the command did not run", "PING")
	down.Store(false)
	requireReply(t, conn, "+PONG", "PING")
}

func TestPingsShareAProbeAtEitherLevel(t *testing.T) {
	for _, upgraded := range []bool{true, false} {
		shared := newStore()
		shared.tx.Timed = upgraded
		address, began := start(t, Options{Store: shared}), time.Now()
		conns := []*redistest.Conn{redistest.Dial(t, address), redistest.Dial(t, address), redistest.Dial(t, address)}
		for _, conn := range conns {
			conn.Send(strings.Repeat("PING\r\n", 100))
		}
		for i := range 300 {
			requireReplies(t, conns[i%3], "+PONG")
		}
		if probes, took := shared.Commands(), time.Since(began); probes < 1 || probes > 1+int(took/recently) {
			t.Errorf("upgraded %t: %d probes in %v", upgraded, probes, took)
		}
	}
}
