package coordinator

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Waits before a complaint replaces the leader, in failure timeouts.
const (
	// withoutProgress applies when the log stands still.
	withoutProgress = 2
	// despiteProgress applies when it moves only because repairs fill a cut-off leader's instances.
	despiteProgress = 25
)

// askers answers proposers that ask who leads, and weighs their complaints about that leader.
type askers struct {
	env        *env
	herald     *herald
	replicas   *replicaTable
	controller *controller.Controller
	logs       logDrivers

	// recent is who lately asked. A proposer that falls out asks again.
	recent [64]asker
	oldest int
	// complaints has each log's current run of requests for another leader.
	complaints []complaintRun
}

type asker struct {
	addr  packet.Addr
	until uint64
}

type complaintRun struct{ since, until uint64 }

func newAskers(e *env, h *herald, replicas *replicaTable, choice *controller.Controller, logs logDrivers) *askers {
	return &askers{env: e, herald: h, replicas: replicas, controller: choice, logs: logs, complaints: make([]complaintRun, len(logs))}
}

func (a *askers) onAskLeader(h *wire.Header, from packet.Addr, out *packet.Outbox) {
	a.remember(from)
	// Cut off from the acceptors, it would not have heard of a successor.
	if a.herald.serving == controller.None || !a.logs.hearsAcceptors() {
		return
	}
	out.Add(from, a.herald.buildView(false, out))
	if h.Flags&wire.FlagSuspect != 0 && h.LeaderIndex() == uint32(a.herald.serving) {
		a.onComplaint(a.logs[h.Log], a.herald.serving)
	}
}

func (a *askers) remember(addr packet.Addr) {
	index := slices.IndexFunc(a.recent[:], func(known asker) bool { return known.addr == addr })
	if index < 0 {
		index, a.oldest = a.oldest, (a.oldest+1)%len(a.recent)
	}
	a.recent[index] = asker{addr, a.env.after(wire.ComplaintLasts)}
}

// tell names a newly armed leader to those who lately asked.
func (a *askers) tell(out *packet.Outbox) {
	message := a.herald.buildView(false, out)
	for _, asker := range a.recent {
		if a.env.beat < asker.until {
			out.Add(asker.addr, message)
		}
	}
}

func (a *askers) onComplaint(log *logDriver, leader int) {
	run, beat, patience := &a.complaints[log.index], a.env.beat, a.env.patience
	if beat >= run.until {
		run.since = beat
	}
	run.until = a.env.after(wire.ComplaintLasts)
	since := max(run.since, log.term.since)
	// With instances outstanding, requests do reach the leader, and the wait is for the replicas.
	stalled := log.term.frontier <= log.progress && beat >= max(since, log.progressAt)+withoutProgress*patience
	if log.leads(leader) && a.replicas.majorityHeard() && (stalled || beat >= max(since, log.term.reachedAt)+despiteProgress*patience) {
		a.controller.Shun(leader, beat)
		run.since = beat
		a.env.events.Inc(leaderShunned)
	}
}
