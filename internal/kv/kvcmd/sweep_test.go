package kvcmd_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
)

func size(tx *statetest.Tx) int { return len(tx.Data) + len(tx.Annex) }

// wake lets the machine do what is due, and returns the most that one step freed.
func wake(t *testing.T, tx *statetest.Tx) (most int) {
	for range 1000 {
		before := size(tx)
		woken, err := tx.Wake(kvcmd.Machine{})
		if statetest.Must(t, err); !woken {
			return most
		}
		most = max(most, before-size(tx))
	}
	t.Fatal("the machine keeps asking to be woken")
	return 0
}

// requireAllFreed lets a day pass, after which only the heads may be left.
func requireAllFreed(t *testing.T, tx *statetest.Tx) {
	t.Helper()
	tx.Time = tx.Time.Add(24 * time.Hour)
	wake(t, tx)
	left := slices.DeleteFunc(slices.Sorted(maps.Keys(tx.Annex)), func(key string) bool { return len(key) == 1 })
	if len(tx.Data)+len(left) > 0 {
		t.Fatalf("%d values are left, and the records %.30q", len(tx.Data), left[:min(len(left), 5)])
	}
}

func TestDeadKeysAreFreedUnreadInBoundedSteps(t *testing.T) {
	const many = 800
	each := func(operation func(key string) []byte) (command []byte) {
		for i := range many {
			command = append(command, operation(fmt.Sprint(i))...)
		}
		return command
	}
	large := each(func(name string) []byte { return hashSet("h", name, "") })
	for name, command := range map[string][]byte{
		"expired":      each(func(key string) []byte { return setFor(key, 1000) }),
		"flushed":      append(each(func(key string) []byte { return put(key, "") }), kvcmd.AppendFlush(nil)...),
		"watched":      each(func(key string) []byte { return kvcmd.AppendWatch(nil, key, 1000) }),
		"deleted hash": list(large, kvcmd.AppendDelete(nil, "h")),
		"expired hashes": each(func(key string) []byte {
			return list(hashSet(key, "f", ""), kvcmd.AppendExpire(nil, key, kvcmd.Lifetime(int64(len(key))), 0))
		}),
	} {
		t.Run(name, func(t *testing.T) {
			tx := &statetest.Tx{Timed: true, Time: time.UnixMilli(epoch)}
			run(t, tx, command)
			tx.Time = tx.Time.Add(2 * time.Second)
			if most := wake(t, tx); most == 0 || most > 3*256 || size(tx) != 1 {
				t.Errorf("a step freed %d keys and records, and %d are left", most, size(tx))
			}
		})
	}
}

// countingTx counts the reads that a replica cannot answer from memory.
type countingTx struct {
	*statetest.Tx
	reads int
}

func (c *countingTx) Get(key []byte) ([]byte, bool) {
	c.reads++
	return c.Tx.Get(key)
}

func (c *countingTx) AnnexGet(partition int, key []byte) ([]byte, bool) {
	c.reads += min(len(key), 1)
	return c.Tx.AnnexGet(partition, key)
}

func TestPlainKeysCostNoMoreOnceTheLastRecordIsGone(t *testing.T) {
	tx := &countingTx{Tx: upgraded()}
	run(t, tx.Tx, list(setFor("a", 1), hash, kvcmd.AppendWatch(nil, "b", 1), put("h", "")))
	tx.Time = tx.Time.Add(time.Second)
	wake(t, tx.Tx)
	tx.Readings = 0
	kvcmd.Machine{}.Apply(tx, list(kvcmd.AppendYield(nil, 0), put("a", ""), put("b", ""), put("h", ""), get("ab")), nil)
	if tx.reads != 1 || tx.Readings != 0 {
		t.Errorf("three puts and a get read %d keys, and the time %d times", tx.reads, tx.Readings)
	}
}

// modelKey is a key as a plain map would have it.
type modelKey struct {
	value    string
	fields   int
	deadline int64
}

// TestSweepsChangeNothingThatCanBeRead runs sweeps a step at a time between random commands.
func TestSweepsChangeNothingThatCanBeRead(t *testing.T) {
	for seed := range uint64(4) {
		random, model := rand.New(rand.NewPCG(seed, 0)), map[string]modelKey{}
		tx := &statetest.Tx{Timed: true, Time: time.UnixMilli(epoch), Partitioning: 2}
		for step := range 400 {
			run(t, tx, randomWrite(random, model, tx.Time.UnixMilli(), step))
			if tx.Time = tx.Time.Add(time.Duration(random.IntN(40)) * time.Millisecond); random.IntN(8) == 0 {
				_, err := tx.Wake(kvcmd.Machine{})
				statetest.Must(t, err)
			}
			maps.DeleteFunc(model, func(_ string, k modelKey) bool { return k.deadline != 0 && k.deadline <= tx.Time.UnixMilli() })
			requireModel(t, tx, model, 1+random.IntN(400))
		}
		run(t, tx, kvcmd.AppendFlush(nil))
		requireAllFreed(t, tx)
	}
}

var modelKeys = strings.Fields("a b c k0 k1 k10 k599 z")

func randomWrite(random *rand.Rand, model map[string]modelKey, now int64, step int) (command []byte) {
	key, other := modelKeys[random.IntN(len(modelKeys))], modelKeys[random.IntN(len(modelKeys))]
	old, found := model[key]
	switch roll, lifetime := random.IntN(100), 1+random.Int64N(1000); {
	case roll < 1:
		// More than one step frees, so that commands meet a flush under way.
		for i := range 600 {
			model[fmt.Sprint("k", i)], command = modelKey{}, append(command, put(fmt.Sprint("k", i), "")...)
		}
	case roll < 7:
		clear(model)
		return kvcmd.AppendFlush(nil)
	case roll < 25:
		model[key] = modelKey{value: fmt.Sprint(step)}
		return put(key, fmt.Sprint(step))
	case roll < 45 && (!found || old.fields > 0):
		old.fields++
		model[key] = old
		return hashSet(key, fmt.Sprint(step), "")
	case roll < 65 && found:
		old.deadline = now + lifetime
		model[key] = old
		return kvcmd.AppendExpire(nil, key, kvcmd.Lifetime(lifetime), 0)
	case roll < 80 && found:
		delete(model, key)
		model[other] = old
		return kvcmd.AppendRename(nil, key, other, true)
	case roll < 90:
		return kvcmd.AppendWatch(nil, key, lifetime)
	default:
		delete(model, key)
		return kvcmd.AppendDelete(nil, key)
	}
	return command
}

func requireModel(t *testing.T, tx *statetest.Tx, model map[string]modelKey, pageSize int) {
	for _, key := range modelKeys {
		switch want, found := model[key]; {
		case !found:
			require(t, tx, get(key), "missing")
		case want.fields == 0:
			require(t, tx, get(key), fmt.Sprintf("%q", want.value))
		default:
			require(t, tx, kvcmd.AppendHashRead(nil, key, kvcmd.Values), strings.Repeat(`"" `, want.fields)+"ok")
		}
	}
	var listed []string
	for start, more := "", true; more; {
		results := strings.Fields(describe(run(t, tx, kvcmd.AppendScanKeys(nil, "", start, max(pageSize, size(tx)/4)))))
		start, more = strings.CutPrefix(results[len(results)-1], "more:")
		for _, result := range results[:len(results)-1] {
			listed = append(listed, strings.TrimSuffix(result, "="))
		}
	}
	if want := slices.Sorted(maps.Keys(model)); !slices.Equal(listed, want) {
		t.Fatalf("a scan gave %d keys, want %d", len(listed), len(want))
	}
}

func TestAFlushDuringAFlushStartsOver(t *testing.T) {
	tx := &statetest.Tx{Timed: true, Time: time.UnixMilli(epoch), Data: map[string][]byte{}}
	for i := range 300 {
		tx.Data[fmt.Sprint("k", i)] = []byte{}
	}
	run(t, tx, kvcmd.AppendFlush(nil))
	_, err := tx.Wake(kvcmd.Machine{})
	statetest.Must(t, err)
	require(t, tx, list(get("k99"), put("a", "behind the sweep"), kvcmd.AppendFlush(nil)), "missing ok ok")
	requireAllFreed(t, tx)
}

func TestAKeyWithADistantDeadlineFromAFlushIsFreedAfterAShortOne(t *testing.T) {
	tx := &statetest.Tx{Timed: true, Time: time.UnixMilli(epoch)}
	distant := kvcmd.Deadline(time.Date(2300, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli())
	run(t, tx, list(kvcmd.AppendFlush(nil), kvcmd.AppendSet(nil, "a", nil, kvcmd.Always, distant)))
	wake(t, tx)
	require(t, tx, kvcmd.AppendExpire(nil, "a", kvcmd.Lifetime(1000), 0), "ok")
	requireAllFreed(t, tx)
}
