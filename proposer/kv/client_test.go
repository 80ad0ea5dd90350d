package kv_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

func newStore() (*kv.Client, *statetest.Submitter) {
	submitter := &statetest.Submitter{Machine: kvcmd.Machine{}}
	return kv.New(submitter), submitter
}

// expect returns a check that takes all of a call's results.
func expect(t *testing.T, want ...any) func(got ...any) {
	return func(got ...any) {
		t.Helper()
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}

func TestAnEmptyValueIsNotAMissingKey(t *testing.T) {
	store, _ := newStore()
	ctx := t.Context()
	expect(t, []byte(nil), false, nil)(store.Get(ctx, "k"))
	expect(t, false, nil)(store.CompareAndSwap(ctx, "k", nil, []byte("v")))
	expect(t, nil)(store.Put(ctx, "k", nil))
	expect(t, []byte{}, true, nil)(store.Get(ctx, "k"))
	expect(t, map[string][]byte{"k": {}}, nil)(store.MultiGet(ctx, "other", "k", "k"))
	expect(t, int64(0), kv.ErrNotInteger)(store.Increment(ctx, "k", 1))
	expect(t, true, nil)(store.CompareAndSwap(ctx, "k", nil, []byte("v")))
	expect(t, true, nil)(store.Delete(ctx, "k"))
	expect(t, false, nil)(store.Delete(ctx, "k"))
}

func TestAFailedOperationUndoesItsTransaction(t *testing.T) {
	store, _ := newStore()
	ctx := t.Context()
	expect(t, int64(math.MaxInt64), nil)(store.Increment(ctx, "full", math.MaxInt64))
	expect(t, false, []kv.Result(nil), kv.ErrOverflow)(store.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Increment("from", -1), kv.Increment("full", 1)}}))
	expect(t, false, []kv.Result{{}, {Sum: 2}, {Found: true, Value: []byte("2")}, {Found: true}}, nil)(store.Txn(ctx, kv.Txn{
		If:   []kv.Condition{kv.Present("full"), kv.Present("from")},
		Then: []kv.Op{kv.Delete("full")},
		Else: []kv.Op{kv.Put("n", []byte("1")), kv.Increment("n", 1), kv.Get("n"), kv.Delete("n")},
	}))
}

func TestCallsPastALimitAreNotSent(t *testing.T) {
	store, submitter := newStore()
	ctx, longKey, largest := t.Context(), strings.Repeat("k", kv.MaxKey+1), make([]byte, kv.MaxValue)
	_, scanErr := store.Scan(ctx, "", longKey, 1)
	_, manyErr := store.MultiGet(ctx, make([]string, 1<<16+1)...)
	_, _, zeroErr := store.Txn(ctx, kv.Txn{Else: []kv.Op{{}}})
	for i, pair := range [][2]error{
		{store.Put(ctx, longKey, nil), kv.ErrKeyTooLarge},
		{store.Put(ctx, "k", append(largest, 0)), kv.ErrValueTooLarge},
		{store.MultiPut(ctx, map[string][]byte{"a": largest, "b": largest}), proposer.ErrTooLarge},
		{scanErr, kv.ErrKeyTooLarge},
		{manyErr, kv.ErrTooMuchWork},
		{zeroErr, proposer.ErrNotRun},
	} {
		if !errors.Is(pair[0], pair[1]) || !errors.Is(pair[0], proposer.ErrNotRun) {
			t.Errorf("call %d gave %v, want %v", i, pair[0], pair[1])
		}
	}
	expect(t, nil)(store.MultiPut(ctx, nil))
	expect(t, 0)(submitter.Commands())

	expect(t, nil)(store.Put(ctx, "k", largest))
	expect(t, map[string][]byte(nil), proposer.ErrReplyTooLarge)(store.MultiGet(ctx, "k", "k"))
}

func TestScanPagesCoverThePrefixInOrder(t *testing.T) {
	store, _ := newStore()
	var keys []string
	for i := range 60 {
		keys = append(keys, fmt.Sprintf([]string{"{a}%02d", "{ab}%02d", "z\xff%02d"}[i%3], i))
		statetest.Must(t, store.Put(t.Context(), keys[i], bytes.Repeat([]byte(keys[i]), 10_000)))
	}
	slices.Sort(keys)
	for _, prefix := range []string{"", "{a", "{a}", "z\xff", "none"} {
		for _, limit := range []int{0, 1, 7} {
			var got []string
			for start := ""; ; {
				page, err := store.Scan(t.Context(), prefix, start, limit)
				if err != nil || (limit > 0 && len(page.Entries) > limit) {
					t.Fatalf("a page of %d entries, %v", len(page.Entries), err)
				}
				for _, entry := range page.Entries {
					expect(t, 10_000*len(entry.Key), true)(len(entry.Value), bytes.HasSuffix(entry.Value, []byte(entry.Key)))
					got = append(got, entry.Key)
				}
				if start = page.Next; start == "" {
					break
				}
			}
			want := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !strings.HasPrefix(key, prefix) })
			if !slices.Equal(got, want) {
				t.Errorf("prefix %q in pages of %d gave %q", prefix, limit, got)
			}
		}
	}
}

type fixedReply []byte

func (f fixedReply) Submit(context.Context, []byte, ...[]byte) ([]byte, error) { return f, nil }

// FuzzReply plays a cluster that runs some other state machine.
func FuzzReply(f *testing.F) {
	for _, reply := range []string{"", "\x01", "\x01\x01", "\x04\x01v", "\x05\x01k\x04\x00\x06\x01l", "\x08\x04", "\x09\x63", "\x09"} {
		f.Add([]byte(reply))
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		store := kv.New(fixedReply(reply))
		_, _, getErr := store.Get(t.Context(), "k")
		_, scanErr := store.Scan(t.Context(), "", "", 1)
		_, swapErr := store.CompareAndSwap(t.Context(), "k", nil, nil)
		for _, err := range []error{getErr, scanErr, swapErr} {
			if err == nil && len(reply) == 0 {
				t.Fatal("an empty reply was taken for an answer")
			}
			if err != nil && errors.Is(err, proposer.ErrNotRun) == errors.Is(err, proposer.ErrOutcomeUnknown) {
				t.Fatalf("%v does not say whether the command ran", err)
			}
		}
	})
}
