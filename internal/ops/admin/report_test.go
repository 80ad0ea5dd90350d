package admin

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/admintest"
)

func serving(names ...string) (members []coordinator.Member) {
	for _, name := range names {
		members = append(members, coordinator.Member{Name: name, Up: true, Serving: true})
	}
	return members
}

func TestJudge(t *testing.T) {
	const deaf = ", which the coordinator hears: check that UDP gets to its host"
	config := admintest.Cluster(t)
	for name, test := range map[string]struct {
		change  func(answers []answer, view *coordinator.Status)
		health  Health
		canLose Tolerance
		problem string
	}{
		"all is well": {func([]answer, *coordinator.Status) {}, Healthy, Tolerance{1, 2, 1, 1}, ""},
		"a dead replica": {func(a []answer, v *coordinator.Status) {
			a[5].err, v.Replicas[2] = errors.New("refused"), coordinator.Member{Name: "r2"}
		},
			Degraded, Tolerance{0, 2, 1, 0}, "r2: no answer: refused"},
		"blocked UDP": {func(_ []answer, v *coordinator.Status) { v.Leaders[1].Up, v.Acceptors[1].Up = false, false },
			Degraded, Tolerance{0, 1, 0, 1}, "s1: its packets do not reach the coordinator"},
		"a fault with control characters": {func(a []answer, _ *coordinator.Status) { a[3].Fault = "disk\x1b[2J\nfull" },
			Degraded, Tolerance{1, 2, 1, 1}, "r0: disk [2J full"},
		"another file": {func(a []answer, _ *coordinator.Status) { a[1].Settings = "other" },
			Degraded, Tolerance{1, 2, 1, 1}, "s1: runs with a cluster file that differs from this one"},
		"a deposed coordinator": {func(a []answer, _ *coordinator.Status) {
			a[1].Coordinator, a[1].Waiting = &coordinator.Status{Active: true, Waiting: "cut off"}, "cut off"
		},
			Healthy, Tolerance{1, 2, 1, 1}, ""},
		"a deaf host, whose coordinator has the higher round": {func(a []answer, v *coordinator.Status) {
			onlyItself := func(kind string) []coordinator.Member {
				return []coordinator.Member{{Name: kind + "0"}, {Name: kind + "1", Up: true}, {Name: kind + "2"}}
			}
			a[1].Coordinator, a[1].Waiting = &coordinator.Status{
				Active: true, Epoch: 1, Waiting: "for acceptors", Logs: []coordinator.LogStatus{{Round: 9}, {}},
				Leaders: onlyItself("s"), Acceptors: onlyItself("s"), Replicas: onlyItself("r"),
			}, "for acceptors"
			a[4].Replica = &status.Replica{Unheard: []string{"r0", "r2"}}
			v.Leaders[1].Up, v.Acceptors[1].Up = false, false
		}, Degraded, Tolerance{0, 1, 0, 0}, "r1: receives no packets from r0, r2" + deaf + "|s1: receives no packets from r0, r2, s0, s2" + deaf},
		"nobody is deaf to a dead replica": {func(a []answer, v *coordinator.Status) {
			a[5].err, v.Replicas[2], a[3].Replica.Unheard = errors.New("refused"), coordinator.Member{Name: "r2"}, []string{"r2"}
		}, Degraded, Tolerance{0, 2, 1, 0}, "r2: no answer: refused"},
		"a dispute that another replica stands in for": {func(a []answer, _ *coordinator.Status) {
			a[4].Replica, a[4].Waiting = &status.Replica{Dispute: "differs"}, "differs"
		}, Degraded, Tolerance{1, 2, 1, 1}, "r1: differs"},
		"a dispute among all": {func(a []answer, _ *coordinator.Status) { a[3].Replica.Dispute, a[3].Waiting = "differs", "differs" },
			Down, Tolerance{}, "r0: differs"},
		"waiting":        {func(a []answer, v *coordinator.Status) { v.Waiting, a[0].Waiting = "for r2", "for r2" }, Down, Tolerance{}, "for r2"},
		"no coordinator": {func(_ []answer, v *coordinator.Status) { v.Active = false }, Down, Tolerance{}, "no active coordinator answers"},
	} {
		view := &coordinator.Status{
			Active: true, Epoch: 1, Leader: "s0", Logs: []coordinator.LogStatus{{Frontier: 10}, {}},
			Leaders: serving("s0", "s1", "s2"), Acceptors: serving("s0", "s1", "s2"), Replicas: serving("r0", "r1", "r2"),
		}
		var answers []answer
		for _, node := range Servers(config) {
			answers = append(answers, answer{NodeStatus: NodeStatus{Node: status.Node{Name: node.Name, Settings: status.SettingsSum(config)}}})
		}
		answers[0].Coordinator, answers[3].Replica = view, &status.Replica{Logs: []status.Progress{{Applied: 7}, {Applied: 1}}}
		test.change(answers, view)
		report := judge(config, answers, time.Now())
		if report.Health != test.health || report.CanLose != test.canLose || strings.Join(report.Problems, "|") != test.problem {
			t.Errorf("%s:\n%v", name, report)
		}
		if logs := report.Replicas[0].Logs; view.Active && (logs[0].Lag != 3 || logs[1].Lag != 0) {
			t.Errorf("%s: the lags are %+v", name, logs)
		}
	}
}

func TestAcceptorsOnOneNodeFailTogether(t *testing.T) {
	for layout, want := range map[string]int{"a": 0, "a b c": 1, "a a a": 0, "a a b": 0, "a b c d": 1, "a b c d e": 2, "a a b c d": 1} {
		if got := spareNodes(serving(strings.Fields(layout)...)); got != want {
			t.Errorf("%s can lose %d nodes, want %d", layout, got, want)
		}
	}
}

func TestCompare(t *testing.T) {
	holding := func(extraPosition uint64, sum string) ReplicaDigests {
		return ReplicaDigests{Name: "r", Logs: []engine.LogDigest{{Position: 5, Sum: sum}, {Log: 1, Position: extraPosition}}}
	}
	silent := ReplicaDigests{Name: "r", Error: "refused"}
	for name, test := range map[string]struct {
		replicas     []ReplicaDigests
		agree, again bool
		differ       []int
	}{
		"equal":                    {[]ReplicaDigests{holding(1, "x"), holding(1, "x"), holding(1, "x")}, true, false, nil},
		"the last differs":         {[]ReplicaDigests{holding(1, "x"), holding(1, "x"), holding(1, "y")}, false, false, []int{0}},
		"one is silent":            {[]ReplicaDigests{silent, holding(1, "x"), holding(1, "x")}, false, false, nil},
		"all are silent":           {[]ReplicaDigests{silent}, false, false, nil},
		"silent and different":     {[]ReplicaDigests{silent, holding(1, "x"), holding(1, "y")}, false, false, []int{0}},
		"one took a later cut":     {[]ReplicaDigests{holding(1, "x"), holding(2, "y"), holding(1, "x")}, false, true, nil},
		"different beside a later": {[]ReplicaDigests{holding(2, "x"), holding(1, "x"), holding(1, "y")}, false, false, []int{0}},
	} {
		got, again := compare(test.replicas)
		if got.Agree != test.agree || again != test.again || !slices.Equal(got.Differ, test.differ) ||
			strings.Contains(got.String(), "replicas agree") != test.agree {
			t.Errorf("%s: again %v and\n%v", name, again, got)
		}
	}
}

func TestTheNodesTableAndItsWarnings(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	var r Report
	r.addNodes([]answer{
		{NodeStatus: NodeStatus{Node: status.Node{Name: "old", Replica: &status.Replica{Epoch: 1}}}},
		{NodeStatus: NodeStatus{Node: status.Node{Name: "silent"}}, err: errors.New("refused")},
		{NodeStatus: NodeStatus{Node: status.Node{Name: "fine", Version: "v2\x1b", CertificateExpires: now.AddDate(1, 0, 0), Replica: &status.Replica{
			Epoch: 1, Level: 2, LastDamage: "7.sst", Scrub: status.Scrub{Finished: now.Add(-time.Hour), Running: &progress.Bytes{Done: 1, Total: 4}},
		}}}},
		{NodeStatus: NodeStatus{Node: status.Node{Name: "tight", Version: "v2", CertificateExpires: now.AddDate(0, 1, 0), Directories: []status.Directory{
			{Path: "/small", Data: 1 << 20, Free: 1 << 20, Capacity: 2 << 20}, {Path: "/large", Data: 2 << 20, Free: 5 << 30, Capacity: 100 << 30},
		}}}},
	}, now)
	want := `level    1
warning  fine: has repaired itself since it started: 7.sst
warning  tight: its certificate expires on 2030-02-01: ` + "`ppaxos init --refresh`" + ` renews it
warning  tight: the filesystem of /large has only 5.0 GiB of 100.0 GiB free

NODE   VERSION  DATA     FREE          SCRUBBED
old    unknown  -        -             -
fine   v2       -        -             1h0m0s ago; now at 1 B of about 4 B (25%)
tight  v2       3.0 MiB  5.0 GiB (5%)  -
`
	if r.Health = Down; !strings.HasSuffix(r.String(), "is down\n"+want) {
		t.Errorf("got\n%v\nwant\n%s", r, want)
	}
}
