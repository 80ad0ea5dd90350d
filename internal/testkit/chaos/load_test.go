package chaos

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/history"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

const (
	proposers         = 3
	callersEach       = 4
	commandsPerCaller = 8000
	checkLimit        = 5 * time.Minute
)

type load struct {
	site         *site
	history      *history.History
	clients      []*proposer.Client
	stop         atomic.Bool
	callers      sync.WaitGroup
	acknowledged atomic.Int64
}

func startLoad(s *site, seed uint64) *load {
	l := &load{site: s, history: history.New(history.Workload{Groups: 48, LongValue: 4000})}
	for range proposers {
		l.clients = append(l.clients, dial(s))
	}
	s.t.Cleanup(func() {
		l.stop.Store(true)
		for _, client := range l.clients {
			testbed.Must(s.t, client.Close())
		}
		l.callers.Wait()
	})
	for caller := range proposers * callersEach {
		l.callers.Go(func() { l.call(caller, rand.New(rand.NewPCG(seed, uint64(caller)+1))) })
	}
	return l
}

// dial opens a proposer's socket inside the clients' namespace, where it then stays.
func dial(s *site) (client *proposer.Client) {
	s.clients.host.Do(func() (err error) {
		client, err = proposer.Dial(s.config)
		return err
	})
	return client
}

// call runs commands one after another. Every fault heals, so none may fail.
func (l *load) call(caller int, random *rand.Rand) {
	for i := 0; i < commandsPerCaller && !l.stop.Load(); i++ {
		l.site.loading.RLock()
		op := l.history.Begin(caller, random)
		reply, err := l.submit(caller%proposers, op.Command, op.Keys...)
		l.site.loading.RUnlock()
		if err == nil {
			err = l.history.Acknowledge(op, reply)
		}
		if err != nil {
			l.site.t.Errorf("%v: %v", op, err)
			return
		}
		l.acknowledged.Add(1)
	}
}

func (l *load) submit(client int, command []byte, keys ...[]byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), testbed.Patience)
	defer cancel()
	return l.clients[client].Submit(ctx, command, keys...)
}

// finishAndCheck ends the load, judges its history, and returns the number of commands in it.
func (l *load) finishAndCheck() int {
	t := l.site.t
	l.stop.Store(true)
	l.callers.Wait()
	if l.acknowledged.Load() == 0 {
		t.Fatal("no command was acknowledged")
	}
	var reply []byte
	for {
		command, err := l.history.Audit(reply)
		testbed.Must(t, err)
		if command == nil {
			break
		}
		reply, err = l.submit(0, command)
		testbed.Must(t, err)
	}
	testbed.Must(t, l.history.Check(checkLimit))
	return int(l.acknowledged.Load())
}
