package proposal

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/wire"
)

// Many clients start at once against a cluster that serves one request at a time, in order. Its queue
// grows to forty retry delays, and the copies that they send must not crowd out their commands.
func TestACrowdOfClientsDoesNotSwampASlowCluster(t *testing.T) {
	const (
		clients, pending = 200, 100
		tick, perTick    = 5 * time.Millisecond, 10
		ticks            = 1000
	)
	type request struct {
		from *rig
		message
	}
	var queue []request
	rigs := make([]*rig, clients)
	for i := range rigs {
		rigs[i] = newRig(t)
	}
	served, copies, command := 0, 0, noise(64)
	for range ticks {
		for _, r := range rigs {
			for r.Pending() < pending {
				r.submit(command)
			}
			for _, sent := range r.after(tick).flush() {
				queue = append(queue, request{r, sent})
			}
		}
		count := min(perTick, len(queue))
		for _, next := range queue[:count] {
			if served++; next.Retry {
				copies++
			}
			if next.Kind == wire.KindRegister {
				next.from.reply(0, next.message, wire.ReplyHead{Status: wire.StatusRegistered, Session: session}, nil)
			} else {
				next.from.echo(next.message)
			}
		}
		queue = queue[count:]
	}
	if served != ticks*perTick || copies > served/5 || len(queue) > clients*firstWindow*2 {
		t.Errorf("%d of %d requests were copies, and %d still wait", copies, served, len(queue))
	}
}
