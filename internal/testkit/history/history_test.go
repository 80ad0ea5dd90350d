package history

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// table is a state.Tx on a map.
type table map[string][]byte

func (t table) Get(key []byte) ([]byte, bool) {
	value, found := t[string(key)]
	return value, found
}
func (t table) Put(key, value []byte) { t[string(key)] = slices.Clone(value) }
func (t table) Delete(key []byte)     { delete(t, string(key)) }
func (t table) Rollback()             { panic("no command of the workload fails") }

func (t table) Scan(start []byte, visit func(key, value []byte) bool) {
	for _, key := range slices.Sorted(maps.Keys(t)) {
		if key >= string(start) && !visit([]byte(key), t[key]) {
			return
		}
	}
}

func (t table) apply(command []byte) []byte { return kvcmd.Machine{}.Apply(t, command, nil) }

// judge gives each of count commands to serve, and returns the first complaint.
func judge(count int, serve func(h *History, data table, op *Op) error) error {
	h, data, random := New(Workload{Groups: 1 + count/1000, LongValue: 300}), table{}, rand.New(rand.NewPCG(1, 2))
	for range count {
		if err := serve(h, data, h.Begin(0, random)); err != nil {
			return err
		}
	}
	for reply := []byte(nil); ; {
		command, err := h.Audit(reply)
		if err != nil {
			return err
		}
		if command == nil {
			return h.Check(time.Minute)
		}
		reply = data.apply(command)
	}
}

func TestACorrectStorePasses(t *testing.T) {
	// This many commands leave more receipts than one page holds.
	err := judge(3*kvcmd.MaxPage, func(h *History, data table, op *Op) error {
		switch op.ID % 50 {
		case 0:
			h.NotRun(op)
		case 1: // Lost on its way there.
		case 2: // Lost on its way back.
			data.apply(op.Command)
		default:
			return h.Acknowledge(op, data.apply(op.Command))
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}

func TestEachAnomalyIsCaught(t *testing.T) {
	// Each anomaly strikes the later commands that it fits; before holds the data as it was at first.
	type anomaly func(h *History, data, before table, op *Op) (reply []byte)
	for want, strike := range map[string]anomaly{
		"linearizability": func(_ *History, data, before table, op *Op) []byte {
			if op.receipt == "" {
				return before.apply(op.Command)
			}
			return data.apply(op.Command)
		},
		"ran 2 times": func(_ *History, data, _ table, op *Op) []byte {
			if op.steps[0].action == put {
				defer data.apply(op.Command)
			}
			return data.apply(op.Command)
		},
		"reply is from run 2": func(_ *History, data, _ table, op *Op) []byte {
			data.apply(op.Command)
			return data.apply(op.Command)
		},
		"is lost": func(_ *History, data, _ table, op *Op) []byte { return maps.Clone(data).apply(op.Command) },
		"told that it did not": func(h *History, data, _ table, op *Op) []byte {
			h.NotRun(op)
			data.apply(op.Command)
			return nil
		},
		"total changed": func(_ *History, data, _ table, op *Op) []byte {
			data.apply(kvcmd.AppendIncrement(nil, "k4", 1))
			return data.apply(op.Command)
		},
		"no command wrote": func(_ *History, data, _ table, op *Op) []byte {
			data["k0"] = []byte("8 not its padding")
			return data.apply(op.Command)
		},
	} {
		var before table
		err := judge(200, func(h *History, data table, op *Op) error {
			if op.ID < 100 {
				before = maps.Clone(data)
				return h.Acknowledge(op, data.apply(op.Command))
			}
			if reply := strike(h, data, before, op); reply != nil {
				return h.Acknowledge(op, reply)
			}
			return nil
		})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
