package kvcmd_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

func put(key, value string) []byte { return kvcmd.AppendPut(nil, key, []byte(value)) }
func get(key string) []byte        { return kvcmd.AppendGet(nil, key) }
func list(ops ...[]byte) []byte    { return slices.Concat(ops...) }

var (
	then, otherwise, end = kvcmd.AppendThen(nil), kvcmd.AppendElse(nil), kvcmd.AppendEnd(nil)
	largest              = strings.Repeat("v", kvcmd.MaxValue)
)

func seeded() *statetest.Tx {
	return &statetest.Tx{Data: map[string][]byte{"a": []byte("1"), "ab": {}, "ac": []byte("text"), "b": []byte("9223372036854775807")}}
}

// describe returns a reply's results as text.
func describe(reply []byte) string {
	var parts []string
	for len(reply) > 0 {
		result, rest, err := kvcmd.Next(reply)
		if err != nil {
			return "rejected: " + err.Error()
		}
		parts, reply = append(parts, map[kvcmd.Kind]string{
			kvcmd.OK: "ok", kvcmd.False: "false", kvcmd.Missing: "missing", kvcmd.Integer: fmt.Sprint(result.Integer),
			kvcmd.Value: fmt.Sprintf("%.8q", result.Bytes), kvcmd.Key: fmt.Sprintf("%.8s=", result.Bytes),
			kvcmd.More: fmt.Sprintf("more:%.8s", result.Bytes), kvcmd.Failed: "(" + result.Problem.Error() + ")",
		}[result.Kind]), rest
	}
	return strings.Join(parts, " ")
}

func run(t testing.TB, tx *statetest.Tx, command []byte) []byte {
	t.Helper()
	reply, err := tx.Run(kvcmd.Machine{}, command)
	statetest.Must(t, err)
	return reply
}

var examples = []struct {
	command []byte
	want    string
}{
	{nil, ""},
	{kvcmd.AppendNoop(nil, []byte("padding")), ""},
	{list(get("a"), get("ab"), get("z"), get("")), `"1" "" missing missing`},
	{list(put("", ""), get(""), kvcmd.AppendLength(nil, ""), kvcmd.AppendLength(nil, "z")), `ok "" 0 missing`},
	{list(kvcmd.AppendDelete(nil, "ab"), kvcmd.AppendDelete(nil, "ab")), "ok missing"},
	{list(kvcmd.AppendPutIfAbsent(nil, "ab", []byte("x")), kvcmd.AppendPutIfAbsent(nil, "z", []byte("x")), get("ab"), get("z")), `false ok "" "x"`},
	{list(kvcmd.AppendPutIfPresent(nil, "ab", []byte("x")), kvcmd.AppendPutIfPresent(nil, "z", nil), get("ab"), get("z")), `ok false "x" missing`},
	{list(kvcmd.AppendExtend(nil, "ac", []byte("s")), kvcmd.AppendExtend(nil, "z", nil), get("ac"), get("z")), `5 0 "texts" ""`},
	{list(kvcmd.AppendIncrement(nil, "a", -3), kvcmd.AppendIncrement(nil, "z", math.MinInt64), get("a")), `-2 -9223372036854775808 "-2"`},
	{list(kvcmd.AppendIncrement(nil, "ab", 1), put("z", "")), "(value is not an integer or out of range) ok"},
	{list(kvcmd.AppendIncrement(nil, "b", 1), kvcmd.AppendIncrement(nil, "b", 0)), "(increment or decrement would overflow) 9223372036854775807"},
	{list(put("z", "-2"), kvcmd.AppendIncrement(nil, "z", math.MinInt64+1)), "ok (increment or decrement would overflow)"},
	{list(kvcmd.AppendIfEqual(nil, "ab", nil), kvcmd.AppendIfAbsent(nil, "z"), then, get("a"), otherwise, get("ac"), end, get("z")), `ok "1" missing`},
	{list(kvcmd.AppendIfEqual(nil, "z", nil), kvcmd.AppendIfPresent(nil, "a"), then, get("a"), otherwise, get("ac"), end, then), `false "text" ok`},
	{kvcmd.AppendScan(nil, "a", "", 2), `a= "1" ab= "" more:ac`},
	{kvcmd.AppendScanKeys(nil, "a", "ab", 2), "ab= ac= ok"},
	{kvcmd.AppendScanKeys(nil, "b", "a", -1), "b= ok"},
	{kvcmd.AppendScanKeys(nil, "a", "b", 5), "ok"},
}

func TestOperations(t *testing.T) {
	for i, example := range examples {
		for _, tx := range []*statetest.Tx{seeded(), upgraded()} {
			if got := describe(run(t, tx, example.command)); got != example.want {
				t.Errorf("example %d gave %s at level %d, want %s", i, got, tx.Level(), example.want)
			}
		}
	}
}

func TestLargestValues(t *testing.T) {
	tx, key := seeded(), strings.Repeat("k", kvcmd.MaxKey)
	run(t, tx, list(put(key, largest), put("l", largest)))
	swap := list(kvcmd.AppendIfEqual(nil, key, []byte(largest)), then, put(key, largest[1:]+"w"))
	if len(swap) > kvcmd.MaxCommand {
		t.Fatalf("swapping the largest values takes %d bytes", len(swap))
	}
	got := describe(run(t, tx, list(swap, end, swap, end, kvcmd.AppendExtend(nil, key, []byte("x")), kvcmd.AppendScan(nil, "", "k", 5))))
	if want := `ok ok false (value is longer than 1048576 bytes) kkkkkkkk= "vvvvvvvv" more:l`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestARejectedCommandChangesNothing(t *testing.T) {
	for _, rejection := range []struct {
		tail []byte
		want kvcmd.Problem
	}{
		{[]byte{0}, kvcmd.ErrMalformed},
		{[]byte{200}, kvcmd.ErrMalformed},
		{put("key", "value")[:7], kvcmd.ErrMalformed},
		{list(kvcmd.AppendIfAbsent(nil, "a"), then, get("key")[:2]), kvcmd.ErrMalformed},
		{get(strings.Repeat("k", kvcmd.MaxKey+1)), kvcmd.ErrKeyTooLarge},
		{put("k", largest+"v"), kvcmd.ErrValueTooLarge},
		{bytes.Repeat(get("large"), 10_000), kvcmd.ErrReplyTooLarge},
		{bytes.Repeat(kvcmd.AppendLength(nil, "large"), 10_000), kvcmd.ErrTooMuchWork},
		{bytes.Repeat(get("a"), kvcmd.MaxOperations), kvcmd.ErrTooMuchWork},
		{bytes.Repeat(kvcmd.AppendScan(nil, "z", "", 1), 2000), kvcmd.ErrTooMuchWork},
		{list(kvcmd.AppendAllOrNothing(nil), kvcmd.AppendIncrement(nil, "ac", 1)), kvcmd.ErrNotInteger},
	} {
		tx := seeded()
		tx.Data["large"] = []byte(largest)
		err := kvcmd.Rejection(run(t, tx, list(put("a", "2"), rejection.tail)))
		if !errors.Is(err, rejection.want) || string(tx.Data["a"]) != "1" {
			t.Errorf("%.12q gave %v and left a=%s, want %v", rejection.tail, err, tx.Data["a"], rejection.want)
		}
	}
}

func TestParseIntegerTakesOnlyTheShortestForm(t *testing.T) {
	for _, text := range []string{"", "-", "+1", "01", "-0", " 1", "1 ", "1.0", "1_0", "0x1", "9223372036854775808", "-9223372036854775809"} {
		if number, ok := kvcmd.ParseInteger([]byte(text)); ok {
			t.Errorf("%q was read as %d", text, number)
		}
	}
}

func TestScanRoute(t *testing.T) {
	for prefix, single := range map[string]bool{"{a}": true, "x{a}:": true, "}{a}": true, "": false, "{a": false, "a}": false, "{}{a}": false} {
		if route := kvcmd.ScanRoute([]byte(prefix)); (route != nil) != single {
			t.Errorf("%q is routed by %q", prefix, route)
		}
	}
}

// Logs and client tables hold these bytes, so later versions must read them the same way.
func TestEncodingIsFrozen(t *testing.T) {
	const command = "0101700201610301610176040161050162010601630176070163017608016301760901630a016300020b016300020c017a0d01630e0163027676" +
		"10111213"
	const reply = "040131010107fcffffffffffffffff0101010704070405016304027676010501630101"
	key, value := "c", []byte("v")
	built := list(kvcmd.AppendNoop(nil, []byte("p")), get("a"), put("a", "v"), kvcmd.AppendDelete(nil, "a"), kvcmd.AppendIncrement(nil, "b", -1),
		kvcmd.AppendPutIfAbsent(nil, key, value), kvcmd.AppendPutIfPresent(nil, key, value), kvcmd.AppendExtend(nil, key, value),
		kvcmd.AppendLength(nil, key), kvcmd.AppendScan(nil, key, "", 1), kvcmd.AppendScanKeys(nil, key, "", 1),
		kvcmd.AppendIfAbsent(nil, "z"), kvcmd.AppendIfPresent(nil, key), kvcmd.AppendIfEqual(nil, key, []byte("vv")),
		then, otherwise, end, kvcmd.AppendAllOrNothing(nil))
	if got := hex.EncodeToString(built); got != command {
		t.Errorf("the command is %s", got)
	}
	if got := hex.EncodeToString(run(t, seeded(), built)); got != reply {
		t.Errorf("the reply is %s", got)
	}
}

// fixedTx has the same value under every key, and drops writes.
type fixedTx struct {
	state.Tx
	value []byte
}

func (f *fixedTx) Get([]byte) ([]byte, bool) { return f.value, true }
func (*fixedTx) Put(_, _ []byte)             {}

func TestRoundTripAllocatesNothing(t *testing.T) {
	tx, key := &fixedTx{value: []byte("41")}, []byte("key")
	command, reply := make([]byte, 0, 64), make([]byte, 0, 64)
	allocations := testing.AllocsPerRun(10, func() {
		command = kvcmd.AppendGet(kvcmd.AppendPut(kvcmd.AppendIncrement(command[:0], key, 1), key, key), "key")
		if result, _, err := kvcmd.Next(kvcmd.Machine{}.Apply(tx, command, reply)); result.Integer != 42 {
			t.Fatal(result, err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzApply(f *testing.F) {
	for _, example := range examples {
		f.Add(example.command)
	}
	f.Fuzz(func(t *testing.T, command []byte) {
		tx, given := seeded(), bytes.Clone(command)
		reply, err := tx.Run(kvcmd.Machine{}, command)
		if err != nil {
			return
		}
		if !bytes.Equal(command, given) || len(reply) > kvcmd.MaxReply {
			t.Fatalf("the command was changed, or its reply has %d bytes", len(reply))
		}
		if kvcmd.Rejection(reply) != nil {
			if !maps.EqualFunc(tx.Data, seeded().Data, bytes.Equal) {
				t.Fatalf("a rejected command left %q", tx.Data)
			}
		} else if text := describe(reply); strings.HasPrefix(text, "rejected") {
			t.Fatalf("the reply %q is %s", reply, text)
		}
	})
}

func FuzzNext(f *testing.F) {
	for _, example := range examples {
		f.Add(run(f, seeded(), example.command))
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		if result, rest, err := kvcmd.Next(reply); err == nil && len(result.Bytes)+len(rest) >= len(reply) {
			t.Fatalf("%q gave %+v and %q", reply, result, rest)
		}
	})
}
