package coordinator

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// env is what all parts of one coordinator share: the cluster, the clock, the epoch and the numbering
// of questions. Only the Coordinator moves the clock and the epoch.
type env struct {
	config  *cluster.Config
	members *members.Table
	id      uint8
	random  *rand.Rand
	log     *zap.Logger
	events  counters.Set[event]

	// beat is the clock for every timeout. It stands still while this process does.
	beat uint64
	// patience is the failure timeout in beats.
	patience uint64
	// epoch is the highest that any acceptor or replica has shown.
	epoch uint32
	// Questions are numbered. Only answers to those in (staleToken, token] count.
	token, staleToken uint64
}

// answerLasts is the lifetime, in failure timeouts, of what acceptors and replicas say. Their answers
// wait on a disk, and unlike a leader's silence, theirs needs no quick reaction.
const answerLasts = 4

func newEnv(config Config) (*env, error) {
	table := members.New(config.Cluster)
	id := slices.Index(table.LeaderNames, config.Name)
	if id < 0 || !slices.Contains(table.Coordinators, table.Leaders[id]) {
		return nil, fmt.Errorf("the cluster has no software leader named %q", config.Name)
	}
	e := &env{
		config:   config.Cluster,
		members:  table,
		id:       uint8(id),
		random:   rand.New(rand.NewPCG(config.Seed, uint64(id))),
		log:      cmp.Or(config.Log, zap.NewNop()),
		events:   counters.New[event](eventNames),
		beat:     1,
		patience: max(2, uint64(config.Cluster.FailureTimeout/config.Cluster.Heartbeat)),
	}
	e.token = uint64(e.random.Uint32())
	e.voidAnswers()
	return e, nil
}

// after returns the beat that is a number of failure timeouts away.
func (e *env) after(timeouts uint64) uint64 { return e.beat + timeouts*e.patience }

func (e *env) header(kind wire.Type, log uint16) wire.Header {
	return wire.Header{Type: kind, Sender: e.id, Cluster: e.config.ID, Epoch: e.epoch, Log: log}
}

func (e *env) newToken() uint64 {
	e.token++
	return e.token
}

// voidAnswers makes the answers to all questions so far count for nothing.
func (e *env) voidAnswers() { e.staleToken = e.token }

// asked extends an answer's token, and reports whether such answers still count.
func (e *env) asked(echoed uint32) (token uint64, ok bool) {
	age := uint64(uint32(e.token) - echoed)
	return e.token - age, age < min(e.token-e.staleToken, 1<<16)
}

// namesIn returns the names of a set of one role, each once.
func namesIn(set members.Set, all []string) (names []string) {
	for i, name := range all {
		if set.Has(i) {
			names = append(names, name)
		}
	}
	return slices.Compact(names)
}

// those returns the ids below count for which holds is true.
func those(count int, holds func(id int) bool) (set members.Set) {
	for id := range count {
		if holds(id) {
			set = set.With(id)
		}
	}
	return set
}
