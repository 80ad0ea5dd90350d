package replicatest_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/replica/filestore"
	"github.com/partitioned-paxos/ppaxos/replica/replicatest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

type machineFunc func(tx state.Tx, command, reply []byte) []byte

func (f machineFunc) Apply(tx state.Tx, command, reply []byte) []byte { return f(tx, command, reply) }

func stateless(f machineFunc) func() state.Machine { return func() state.Machine { return f } }

// spectator is a test whose failure is an outcome to look at.
type spectator struct {
	testing.TB
	mutex    sync.Mutex
	output   strings.Builder
	cleanups []func()
}

func (s *spectator) Errorf(format string, args ...any) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	fmt.Fprintf(&s.output, format+"\n", args...)
}

func (s *spectator) Failed() bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.output.Len() > 0
}

func (s *spectator) Fatalf(format string, args ...any) { s.Errorf(format, args...); s.FailNow() }
func (s *spectator) Fatal(args ...any)                 { s.Fatalf("%s", fmt.Sprint(args...)) }
func (s *spectator) FailNow()                          { runtime.Goexit() }
func (s *spectator) Cleanup(f func())                  { s.cleanups = append(s.cleanups, f) }

// requireFailure runs a test on a cluster, and requires it to fail with all the fragments.
func requireFailure(t *testing.T, config replicatest.Config, test func(*replicatest.Cluster), fragments ...string) {
	t.Helper()
	s := &spectator{TB: t}
	var running sync.WaitGroup
	running.Go(func() { test(replicatest.Start(s, config)) })
	running.Wait()
	for i := range s.cleanups {
		running.Go(s.cleanups[len(s.cleanups)-1-i])
		running.Wait()
	}
	t.Log(s.output.String())
	for _, fragment := range fragments {
		if !strings.Contains(s.output.String(), fragment) {
			t.Errorf("the failure lacks %q", fragment)
		}
	}
}

func submitting(commands ...string) func(*replicatest.Cluster) {
	return func(c *replicatest.Cluster) {
		for _, command := range commands {
			c.Submit([]byte(command))
		}
	}
}

func TestTheExample(t *testing.T) { testTickets(t) }

func TestAMachineThatIsNotDeterministicFailsItsTest(t *testing.T) {
	t.Parallel()
	var shared atomic.Pointer[string]
	for name, c := range map[string]struct {
		newMachine func() state.Machine
		commands   []string
		want       []string
	}{
		"a random write": {
			stateless(func(tx state.Tx, key, reply []byte) []byte {
				tx.Get(key)
				tx.Put(key, fmt.Append(nil, rand.Uint64()))
				return reply
			}),
			[]string{"k"}, []string{`the command "k"`, `called Get("k"), and got nothing`, `called Put("k", "`, "randomness"},
		},
		"a random reply alone": {
			stateless(func(_ state.Tx, _, reply []byte) []byte { return fmt.Append(reply, rand.Uint64()) }),
			[]string{"roll"}, []string{"then replied", "randomness"},
		},
		"the order of a map": {
			stateless(func(tx state.Tx, _, reply []byte) []byte {
				for key := range map[string]bool{"a": true, "b": true, "c": true, "d": true, "e": true} {
					tx.Delete([]byte(key))
				}
				return reply
			}),
			strings.Fields("1 2 3 4 5 6 7 8"), []string{"called Delete", "the order of a map"},
		},
		"a clock in whole seconds": {
			stateless(func(_ state.Tx, _, reply []byte) []byte { return fmt.Append(reply, time.Now().Unix()) }),
			[]string{"now"}, []string{`the command "now"`},
		},
		// The replicas agree until one restarts, and none does.
		"state in the machine": {
			func() state.Machine {
				var count atomic.Int64
				return machineFunc(func(_ state.Tx, _, reply []byte) []byte { return fmt.Append(reply, count.Add(1)) })
			},
			[]string{"first", "second"}, []string{`the command "second"`, `then replied "2"`, `on a new machine it replied "1"`, "state outside the Tx"},
		},
		"state that the replicas share": {
			stateless(func(_ state.Tx, command, reply []byte) []byte {
				if value, set := strings.CutPrefix(string(command), "set "); set {
					shared.Store(&value)
					return reply
				}
				return append(reply, *shared.Load()...)
			}),
			[]string{"set 1", "get", "set 2", "get"}, []string{`the command "get"`},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			requireFailure(t, replicatest.Config{NewMachine: c.newMachine}, submitting(c.commands...), append(c.want, "not deterministic")...)
		})
	}
}

// One replica goes wrong once. The others outvote it and answer, and it may repair itself.
func TestAMinorityThatDiffersIsReported(t *testing.T) {
	t.Parallel()
	var once atomic.Bool
	machine := stateless(func(tx state.Tx, key, reply []byte) []byte {
		tx.Put(key, strconv.AppendBool(nil, once.Swap(true)))
		return reply
	})
	requireFailure(t, replicatest.Config{NewMachine: machine}, submitting("k"), "not deterministic", `Put("k", "false")`, `Put("k", "true")`)
}

// restless wakes once after each command, and then writes a random number.
type restless struct{}

func (restless) Apply(tx state.Tx, key, reply []byte) []byte {
	clock, _ := state.ClockOf(tx)
	_, latest := clock.Now()
	clock.WakeAt(latest)
	value, _ := tx.Get(key)
	return append(reply, value...)
}

func (restless) Wake(tx state.Tx) { tx.Put([]byte("k"), fmt.Append(nil, rand.Uint64())) }

func TestWakeIsWatchedToo(t *testing.T) {
	t.Parallel()
	config := replicatest.Config{NewMachine: func() state.Machine { return restless{} }, Partitions: 1}
	requireFailure(t, config, func(c *replicatest.Cluster) {
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
			c.Submit([]byte("k"), []byte("k"))
		}
	}, "it ran Wake in two ways")
}

// forgetful is a store that finds none of the machine's keys.
type forgetful struct{ state.Store }

func (f forgetful) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	if space == state.Data {
		return buffer, false, nil
	}
	return f.Store.Get(space, key, buffer)
}

// The machine is sound, so only the replicas' own comparison can tell.
func TestAStoreThatMisleadsOneReplicaIsReported(t *testing.T) {
	t.Parallel()
	config := replicatest.Config{
		NewMachine: func() state.Machine { return tickets{} },
		OpenStore: func(dir string, create bool) (state.Store, error) {
			store, err := filestore.Open(dir, create)
			if strings.Contains(dir, "replica2") {
				store = forgetful{store}
			}
			return store, err
		},
	}
	requireFailure(t, config, func(c *replicatest.Cluster) {
		for range 3 {
			c.Submit([]byte("queue"))
			c.Heal()
		}
	}, "replica2", "suspect the store")
}

func TestAPanicFailsTheTestAndNamesTheCommand(t *testing.T) {
	t.Parallel()
	machine := stateless(func(_ state.Tx, command, reply []byte) []byte { return append(reply, command[3]) })
	requireFailure(t, replicatest.Config{NewMachine: machine}, submitting("long", "ab"), `panicked on the command "ab"`, "index out of range")
}

func TestMistakesAreNamed(t *testing.T) {
	t.Parallel()
	sound := replicatest.Config{NewMachine: func() state.Machine { return tickets{} }}
	requireFailure(t, replicatest.Config{}, nil, "NewMachine must be set")
	requireFailure(t, replicatest.Config{NewMachine: sound.NewMachine, Partitions: 65}, nil, "partitions")
	requireFailure(t, sound, func(c *replicatest.Cluster) { c.Kill(3) }, "no replica 3")
	requireFailure(t, sound, func(c *replicatest.Cluster) { c.LosePackets(10) }, "from 0 to 1")
	sound.OpenStore = func(string, bool) (state.Store, error) { return nil, errors.New("no such disk") }
	requireFailure(t, sound, nil, "stopped", "no such disk")
}

func TestFaultsTakeEffect(t *testing.T) {
	t.Parallel()
	var created, reopened atomic.Int64
	c := replicatest.Start(t, replicatest.Config{
		NewMachine: func() state.Machine { return tickets{} }, Partitions: 1,
		OpenStore: func(dir string, create bool) (state.Store, error) {
			map[bool]*atomic.Int64{true: &created, false: &reopened}[create].Add(1)
			return filestore.Open(dir, create)
		},
	})
	requireSilence := func(fault string) {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		if _, err := c.Client().Submit(ctx, []byte("other")); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with %s, a command ended with %v", fault, err)
		}
	}
	c.Submit([]byte("queue"))
	c.LosePackets(1)
	requireSilence("every packet lost")
	c.LosePackets(0)
	for i := range replicatest.Replicas {
		c.Kill(i)
	}
	requireSilence("every replica down")
	before := created.Load()
	if c.Wipe(2); reopened.Load() == 0 || created.Load() == before {
		t.Errorf("restarts opened %d stores, and a wipe made %d", reopened.Load(), created.Load()-before)
	}
	c.Kill(0)
	c.Kill(1)
	if got := string(c.Submit([]byte("queue"))); got != "2" {
		t.Errorf("the wiped replica gave ticket %s", got)
	}
}

// Every way of using the Tx is replayed without a false alarm, from many goroutines and under faults.
func TestASoundMachinePasses(t *testing.T) {
	t.Parallel()
	c := replicatest.Start(t, replicatest.Config{NewMachine: stateless(func(tx state.Tx, key, reply []byte) []byte {
		tx.Put(key, []byte("undone"))
		tx.Rollback()
		reply = tickets{}.Apply(tx, key, reply)
		limit := len(key)
		tx.Scan(nil, func(_, _ []byte) bool { limit--; return limit > 0 })
		tx.Delete(fmt.Appendf(nil, "{%s}old", key))
		clock, _ := state.ClockOf(tx)
		_, latest := clock.Now()
		tx.Put(fmt.Appendf(nil, "{%s}at", key), fmt.Append(nil, latest.UnixNano(), clock.Passed(latest)))
		clock.WakeAt(latest)
		return reply
	})})
	c.EachFault(func(round int) {
		var running sync.WaitGroup
		for length := range 8 {
			running.Go(func() {
				key := []byte(strings.Repeat("k", length+1))
				if reply, err := c.Client().Submit(t.Context(), key, key); err != nil || string(reply) != strconv.Itoa(round+1) {
					t.Errorf("%s: got %q, %v", key, reply, err)
				}
			})
		}
		running.Wait()
	})
	if _, err := c.Client().Submit(t.Context(), []byte("a"), []byte("b")); !errors.Is(err, proposer.ErrUndeclaredKey) {
		t.Errorf("a key of another partition gave %v", err)
	}
}
