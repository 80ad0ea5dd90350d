package kvcmd_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
)

const epoch = 1_000_000

func upgraded() *statetest.Tx {
	tx := seeded()
	tx.Timed, tx.Time, tx.Partitioning = true, time.UnixMilli(epoch), 3
	return tx
}

func fields(texts ...string) (all [][]byte) {
	for _, text := range texts {
		all = append(all, []byte(text))
	}
	return all
}

func setFor(key string, milliseconds int64) []byte {
	return kvcmd.AppendSet(nil, key, []byte("v"), kvcmd.Always, kvcmd.Lifetime(milliseconds))
}

func hashSet(key string, pairs ...string) []byte {
	return kvcmd.AppendHashSet(nil, key, fields(pairs...), false)
}

func readHash(key string) []byte   { return kvcmd.AppendHashRead(nil, key, kvcmd.Names|kvcmd.Values) }
func lifetimeOf(key string) []byte { return kvcmd.AppendLifetime(nil, key) }

const wrongType = "(the key holds another type of value)"

var (
	hash   = hashSet("h", "y", "1", "x", "2")
	parcel = kvcmd.Parcel{Key: []byte("p"), ID: 7}
)

// newExamples has every operation of level 2. The comparison with Redis, in package gateway, has the details.
var newExamples = []struct {
	command []byte
	want    string
}{
	{list(setFor("z", 5), kvcmd.AppendDeadline(nil, "z"), kvcmd.AppendExtend(nil, "z", nil), lifetimeOf("z"), put("z", ""), lifetimeOf("z")), "ok 1000005 1 5 ok false"},
	{list(kvcmd.AppendExpire(nil, "a", kvcmd.Deadline(epoch+1), kvcmd.IfNone), kvcmd.AppendPersist(nil, "a"), kvcmd.AppendPersist(nil, "z")), "ok ok missing"},
	{list(kvcmd.AppendExpire(nil, "a", kvcmd.Deadline(epoch), 0), get("a"), kvcmd.AppendIncrement(nil, "a", 5), lifetimeOf("a")), "ok missing 5 false"},
	{list(kvcmd.AppendTime(nil), kvcmd.AppendLatestTime(nil), kvcmd.AppendToken(nil, "a"), kvcmd.AppendToken(nil, "a")), "1000000000 1000000000 1000000000 1000000001"},
	{list(kvcmd.AppendSetRange(nil, "ac", 5, []byte("x")), kvcmd.AppendGetRange(nil, "ac", -3, -1), kvcmd.AppendAddFloat(nil, "a", []byte(".1"))), `6 "t\x00x" "1.1"`},
	{list(kvcmd.AppendSetRange(nil, "a", kvcmd.MaxValue, []byte("x"))), "(value is longer than 1048576 bytes)"},
	{kvcmd.AppendBitFields(nil, "a", kvcmd.BitField{Action: kvcmd.AddBits, Width: 8, Number: 1}, kvcmd.BitField{Width: 4, Offset: 4}), "50 2"},
	{kvcmd.AppendBitFields(nil, "a", kvcmd.BitField{Action: kvcmd.SetBits, Width: 1, Offset: 8 * kvcmd.MaxValue}), "(value is longer than 1048576 bytes)"},
	{list(kvcmd.AppendCombineBits(nil, "z", kvcmd.Xor, fields("a", "ac")), get("z")), `4 "Eext"`},
	{list(hash, kvcmd.AppendCopy(nil, "h", "a", true), kvcmd.AppendRename(nil, "a", "z", false), readHash("z"), kvcmd.AppendType(nil, "a")), `2 ok ok y= "1" x= "2" ok 0`},
	{list(hash, kvcmd.AppendList(nil, "", "b", 9, kvcmd.Hash), kvcmd.AppendCount(nil, nil, 4), kvcmd.AppendFlush(nil), kvcmd.AppendRandomKey(nil, 1)), "2 h= ok 4 0 more:h ok missing"},
	{list(hash, kvcmd.AppendHashGet(nil, "h", fields("x", "w")), kvcmd.AppendHashDelete(nil, "h", fields("x", "y", "x")), kvcmd.AppendHashLength(nil, "h")), `2 "2" missing 2 0`},
	{list(kvcmd.AppendHashIncrement(nil, "h", nil, 12), kvcmd.AppendHashAddFloat(nil, "h", nil, []byte("1e1")), kvcmd.AppendHashFieldLength(nil, "h", nil)), `12 "22" 2`},
	{list(hash, kvcmd.AppendHashScan(nil, "h", nil, 1), kvcmd.AppendHashSample(nil, "h", 1, 1), readHash("a")), `2 x= "2" more:y y= "1" ok ` + wrongType},
	{list(kvcmd.AppendWatch(nil, "z", 1), kvcmd.AppendRequireUnchanged(nil, "z", epoch*1000), kvcmd.AppendExport(nil, "a")), `1000000000 "\x02\x001"`},
	{list(kvcmd.AppendYield(nil, 1), kvcmd.AppendReserve(nil, "a", 1), kvcmd.AppendRelease(nil, "a"), kvcmd.AppendYield(nil, 2), put("a", "")), "ok"},
	{list(kvcmd.AppendAsOf(nil, epoch-2), kvcmd.AppendExpire(nil, "a", kvcmd.Deadline(epoch-1), 0), kvcmd.AppendForget(nil), get("a")), `"1"`},
	{list(put("a", ""), kvcmd.AppendRequireResults(nil, []byte{byte(kvcmd.OK)}), hash, kvcmd.AppendUndo(nil), get("a"), get("h")), `2 "1" missing`},
	{list(kvcmd.AppendSpool(nil, parcel), kvcmd.AppendPutPart(nil, parcel, 0, get("a")), kvcmd.AppendRunParcel(nil, parcel, 1), kvcmd.AppendGetPart(nil, parcel, 0)), `"1" "\x02\x01a"`},
	{list(kvcmd.AppendPutScript(nil, "s", []byte("x")), kvcmd.AppendGetScript(nil, "s"), kvcmd.AppendDropScripts(nil), kvcmd.AppendHasScript(nil, "s")), `"x" missing`},

	// What the first release's clients send.
	{list(hash, get("h"), put("h", ""), kvcmd.AppendIncrement(nil, "h", 1), put("h", "s"), get("h")), "2 " + strings.Repeat(wrongType+" ", 3) + `ok "s"`},
	{list(hash, kvcmd.AppendIfEqual(nil, "h", nil), then, end, kvcmd.AppendPutIfAbsent(nil, "h", nil), kvcmd.AppendDelete(nil, "h")), "2 false false ok"},
	{list(hash, setFor("i", 0), put("j", ""), kvcmd.AppendScan(nil, "", "c", 9), kvcmd.AppendScanKeys(nil, "", "c", 2)), `2 ok ok j= "" ok h= more:j`},
}

func TestNewOperationsNeedLevel2(t *testing.T) {
	require(t, seeded(), list(put("a", "2"), kvcmd.AppendType(nil, "a")), "rejected: "+kvcmd.ErrMalformed.Error())
	for i, example := range newExamples {
		if got := describe(run(t, upgraded(), example.command)); got != example.want {
			t.Errorf("example %d gave %s, want %s", i, got, example.want)
		}
		if err := kvcmd.Rejection(run(t, seeded(), example.command)); !errors.Is(err, kvcmd.ErrMalformed) {
			t.Errorf("example %d gave %v at level 1", i, err)
		}
	}
}

// Logs and stores hold these bytes. If this fails after a release, the change needs a new level.
func TestLevel2IsFrozen(t *testing.T) {
	digest := sha256.New()
	for _, example := range newExamples {
		tx := upgraded()
		digest.Write(fmt.Appendf(nil, "%q %q %q %q", example.command, run(t, tx, example.command), tx.Data, tx.Annex))
	}
	if got := fmt.Sprintf("%.8x", digest.Sum(nil)); got != "bfa53e07be705591" {
		t.Errorf("the commands, replies and records have the digest %s", got)
	}
}

func require(t *testing.T, tx *statetest.Tx, command []byte, want string) {
	t.Helper()
	if got := describe(run(t, tx, command)); got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestAKeyEndsAtItsDeadlineAndStaysAsWritten(t *testing.T) {
	tx := upgraded()
	tx.Time = tx.Time.Add(time.Microsecond)
	run(t, tx, list(setFor("z", 10), hash, kvcmd.AppendExpire(nil, "h", kvcmd.Lifetime(10), 0)))
	if _, stored := tx.Data["h"]; string(tx.Data["z"]) != "v" || stored {
		t.Errorf("the store has %q", tx.Data)
	}
	read := list(get("z"), kvcmd.AppendHashLength(nil, "h"), kvcmd.AppendScanKeys(nil, "", "c", 9))
	tx.Time = tx.Time.Add(10*time.Millisecond - 1)
	require(t, tx, read, `"v" 2 h= z= ok`)
	tx.Time = tx.Time.Add(time.Millisecond)
	require(t, tx, read, "missing 0 ok")
	require(t, tx, list(hashSet("h", "w", ""), readHash("h"), lifetimeOf("h")), `1 w= "" ok false`)
}

func watch(t *testing.T, tx *statetest.Tx, key string) (check []byte) {
	version, err := kvcmd.Only(run(t, tx, kvcmd.AppendWatch(nil, key, 1000)))
	statetest.Must(t, err)
	return kvcmd.AppendRequireUnchanged(nil, key, version.Integer)
}

func TestEveryWriteEndsAVersion(t *testing.T) {
	const changed = "rejected: other clients changed its keys"
	for _, example := range []struct {
		key     string
		between []byte
		want    string
	}{
		{"a", put("a", "1"), changed},
		{"a", list(put("a", "2"), put("a", "1"), kvcmd.AppendWatch(nil, "a", 1)), changed},
		{"z", list(put("z", ""), kvcmd.AppendDelete(nil, "z")), changed},
		{"a", kvcmd.AppendFlush(nil), changed},
		{"h", hashSet("h", "x", "2"), changed},
		{"brief", nil, changed},
		{"z", list(kvcmd.AppendDelete(nil, "z"), kvcmd.AppendFlush(nil)), ""},
		{"a", list(get("a"), kvcmd.AppendWatch(nil, "a", 1), kvcmd.AppendPutIfAbsent(nil, "a", nil), put("ab", "")), ""},
	} {
		tx := upgraded()
		run(t, tx, list(hash, setFor("brief", 1)))
		check := watch(t, tx, example.key)
		run(t, tx, example.between)
		tx.Time = tx.Time.Add(time.Millisecond)
		require(t, tx, check, example.want)
	}
}

func TestTheLowestTicketWinsAReservationUntilItsLeaseEnds(t *testing.T) {
	const reserved = "rejected: a script has reserved its keys"
	tx, reserve := upgraded(), kvcmd.AppendReserve(nil, "a", 10)
	with := func(ticket int64, command []byte) []byte { return append(kvcmd.AppendYield(nil, ticket), command...) }
	require(t, tx, with(5, reserve), "")
	require(t, tx, with(0, list(put("b", ""), put("a", ""))), reserved)
	require(t, tx, with(6, list(kvcmd.AppendRelease(nil, "a"), reserve)), reserved)
	require(t, tx, with(6, get("a")), `"1"`)
	require(t, tx, with(4, reserve), "")
	require(t, tx, with(5, put("a", "")), reserved)
	tx.Time = tx.Time.Add(10 * time.Millisecond)
	require(t, tx, with(6, reserve), "")
	require(t, tx, put("a", "a client that does not yield"), "ok")
}

func TestTokensRiseAcrossARestore(t *testing.T) {
	original, restored := upgraded(), upgraded()
	require(t, original, bytes.Repeat(kvcmd.AppendToken(nil, "a"), 2), "1000000000 1000000001")
	restored.Time = restored.Time.Add(time.Second)
	require(t, restored, kvcmd.AppendToken(nil, "a"), "1001000000")
}

func TestRandomKeyReachesFarIntoManyKeys(t *testing.T) {
	tx, seen := upgraded(), map[string]bool{}
	clear(tx.Data)
	for i := range 200 {
		tx.Data[fmt.Sprintf("application:session:%03d", i)] = []byte{}
	}
	for seed := range int64(40) {
		key, err := kvcmd.Only(run(t, tx, kvcmd.AppendRandomKey(nil, seed)))
		if err != nil || tx.Data[string(key.Bytes)] == nil {
			t.Fatal(key, err)
		}
		seen[string(key.Bytes)] = true
	}
	if last := slices.Max(slices.Collect(maps.Keys(seen))); len(seen) < 25 || last < "application:session:150" {
		t.Errorf("%d keys came up, and none after %s", len(seen), last)
	}
}

// FuzzApplyAtLevel2 also requires that whatever a command leaves can be freed.
func FuzzApplyAtLevel2(f *testing.F) {
	for _, example := range newExamples {
		f.Add(example.command)
	}
	f.Fuzz(func(t *testing.T, command []byte) {
		tx := upgraded()
		reply, err := tx.Run(kvcmd.Machine{}, command)
		if err == nil && kvcmd.Rejection(reply) == nil && strings.HasPrefix(describe(reply), "rejected") || len(reply) > kvcmd.MaxReply {
			t.Fatalf("the reply is %.100q", reply)
		}
		run(t, tx, list(kvcmd.AppendFlush(nil), kvcmd.AppendDropScripts(nil)))
		requireAllFreed(t, tx)
	})
}

func FuzzImport(f *testing.F) {
	for _, key := range []string{"a", "h", "none"} {
		exported, _ := kvcmd.Only(run(f, upgraded(), list(hash, kvcmd.AppendForget(nil), kvcmd.AppendExport(nil, key))))
		f.Add(exported.Bytes)
	}
	f.Fuzz(func(t *testing.T, exported []byte) {
		tx := upgraded()
		run(t, tx, nil)
		if err := kvcmd.Import(tx, []byte("z"), exported); err != nil && !errors.Is(err, kvcmd.ErrBadReply) {
			t.Fatal(err)
		}
	})
}

func FuzzParseFloat(f *testing.F) {
	for _, text := range []string{"1.5", "-.5e-3", "0x1.8p1", "inf", "1e4932", "1e99999999999", "0e99999999999"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if number, ok := kvcmd.ParseFloat(text); ok {
			if again, ok := kvcmd.ParseFloat(number.Append(nil, 'x', -1)); !ok || again.Cmp(number) != 0 {
				t.Fatalf("%q was read as %v, and that as %v", text, number, again)
			}
		}
	})
}

func TestALoneGetOrPutHeedsRecordsAndFlushes(t *testing.T) {
	tx := &statetest.Tx{Timed: true, Time: time.UnixMilli(epoch)}
	require(t, tx, put("a", "1"), "ok")
	require(t, tx, get("a"), `"1"`)
	require(t, tx, kvcmd.AppendFlush(nil), "ok")
	require(t, tx, get("a"), "missing")
	wake(t, tx)
	require(t, tx, setFor("a", 5), "ok")
	require(t, tx, put("a", "2"), "ok")
	require(t, tx, lifetimeOf("a"), "false")
	require(t, tx, setFor("a", 0), "ok")
	require(t, tx, get("a"), "missing")
}
