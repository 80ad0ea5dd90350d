package loadgen

import (
	"errors"
	"math"
	"math/bits"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func testOptions(workload string) Options {
	return Options{
		Workload: workload, Keys: 200, ValueSize: DefaultValueSize, Clients: 1,
		Duration: 100 * time.Millisecond, Timeout: testbed.Patience,
	}
}

func testWorkload(t *testing.T, options Options) *workload {
	testbed.Must(t, options.Complete(&cluster.Config{Partitions: 4}))
	return newWorkload(&options, 4, 1)
}

func apply(t *testing.T, tx *statetest.Tx, command []byte) []byte {
	reply, err := tx.Run(kvcmd.Machine{}, command)
	testbed.Must(t, err)
	return reply
}

func TestDefaultCommandsAre64Bytes(t *testing.T) {
	for _, name := range []string{"put", "noop"} {
		if command, _ := testWorkload(t, testOptions(name)).next(new(operation)); len(command) != 64 {
			t.Errorf("a %s has %d bytes", name, len(command))
		}
	}
	var name keyName
	if name.set(maxKeys - 1); string(name[:]) != "bench:0999999999" {
		t.Errorf("the last key is %q", name)
	}
}

func TestMixesHaveTheirSharesAndPassTheirChecks(t *testing.T) {
	const commands, multiShare = 10_000, 0.25
	for name, readShare := range map[string]float64{"put": 0, "get": 1, "noop": 0, "ycsb-a": 0.5, "ycsb-b": 0.95, "ycsb-c": 1} {
		options := testOptions(name)
		options.MultiShare = multiShare
		w, tx := testWorkload(t, options), &statetest.Tx{}
		var op operation
		for key := range uint32(options.Keys) {
			command, _ := w.put(&op, key)
			apply(t, tx, command)
		}
		var reads, multis float64
		for range commands {
			command, partitions := w.next(&op)
			testbed.Must(t, w.check(&op, apply(t, tx, command)))
			for _, key := range op.keys[:op.count] {
				if w.choose(key)&partitions == 0 {
					t.Fatalf("%s: key %d is outside the partitions %b", name, key, partitions)
				}
			}
			multis += float64(bits.OnesCount64(partitions) - 1)
			if op.action == doGet {
				reads++
			}
		}
		if math.Abs(reads/commands-readShare) > 0.02 || math.Abs(multis/commands-multiShare) > 0.02 {
			t.Errorf("%s: of %d commands, %v read and %v span two partitions", name, commands, reads, multis)
		}
	}
}

func TestCheckCatchesWrongReplies(t *testing.T) {
	w, tx := testWorkload(t, testOptions("get")), &statetest.Tx{}
	var put operation
	get := func(key uint32) []byte {
		w.choose(key)
		return apply(t, tx, kvcmd.AppendGet(nil, w.name[:]))
	}
	command, _ := w.put(&put, 1)
	ok := apply(t, tx, command)
	getTwo := operation{action: doGet, count: 1, keys: [2]uint32{2}}
	for _, test := range []struct {
		op    operation
		reply []byte
		want  error
	}{
		{getTwo, get(1), errWrongValue},
		{getTwo, get(2), errMissingKey},
		{getTwo, ok, errWrongReply},
		{put, get(1), errWrongReply},
		{put, nil, kvcmd.ErrBadReply},
		{operation{}, ok, errWrongReply},
	} {
		if err := w.check(&test.op, test.reply); !errors.Is(err, test.want) {
			t.Errorf("%+v with the reply %q: got %v, want %v", test.op, test.reply, err, test.want)
		}
	}
}

func TestZipfFollowsTheExactDistribution(t *testing.T) {
	for _, keys := range []int{1, 2, 3, 1000, 200_000} {
		cumulative := make([]float64, keys)
		var total float64
		for rank := range cumulative {
			total += math.Pow(float64(rank+1), -zipfExponent)
			cumulative[rank] = total
		}
		z := newZipf(keys)
		for uniform := 0.0; uniform < 1; uniform += 0.001 {
			rank := z.rank(uniform)
			upper := cumulative[rank] / total
			lower := upper - math.Pow(float64(rank+1), -zipfExponent)/total
			if uniform < lower-0.02 || uniform > upper+0.02 || z.key(uniform) >= uint32(keys) {
				t.Fatalf("of %d keys, %.3f gives rank %d, which covers %.3f to %.3f", keys, uniform, rank, lower, upper)
			}
		}
	}
}

func TestBadOptionsAreRefusedByName(t *testing.T) {
	for want, spoil := range map[string]func(*Options, *cluster.Config){
		"ycsb-a":             func(o *Options, _ *cluster.Config) { o.Workload = "scan" },
		"--distribution":     func(o *Options, _ *cluster.Config) { o.Distribution = "normal" },
		"--keys 0":           func(o *Options, _ *cluster.Config) { o.Keys = 0 },
		"--value-size":       func(o *Options, _ *cluster.Config) { o.ValueSize = kvcmd.MaxValue + 1 },
		"--rate NaN":         func(o *Options, _ *cluster.Config) { o.Rate = math.NaN() },
		"--duration":         func(o *Options, _ *cluster.Config) { o.Duration = 0 },
		"--clients":          func(o *Options, _ *cluster.Config) { o.Clients = 0 },
		"app is noop":        func(_ *Options, c *cluster.Config) { c.App = "noop" },
		"several partitions": func(o *Options, c *cluster.Config) { o.MultiShare, c.Partitions = 1, 1 },
		"more --keys":        func(o *Options, _ *cluster.Config) { o.MultiShare, o.Keys = 1, 1 },
		"do not fit":         func(o *Options, _ *cluster.Config) { o.MultiShare, o.ValueSize = 1, kvcmd.MaxValue },
	} {
		options, config := testOptions("put"), cluster.Config{Partitions: 4}
		spoil(&options, &config)
		if err := options.Complete(&config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
