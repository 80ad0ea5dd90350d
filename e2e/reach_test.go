package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// lan is three hosts on a bridge, each with a switch and a replica, and room for clients' hosts.
type lan struct {
	t        *testing.T
	bridge   *testbed.Netns
	file     string
	config   *cluster.Config
	switches []*testbed.Process
}

func lanHost(index int) string { return fmt.Sprint("192.0.2.", index+1) }

// startLAN serves the clients in 192.0.2.0/25.
func startLAN(t *testing.T, maxSessions int, initFlags ...string) *lan {
	dir, binary := t.TempDir(), testbed.Binary(t)
	l := &lan{t: t, bridge: testbed.NewNetns(t), file: filepath.Join(dir, "cluster.toml")}
	testbed.MustExec(t, binary, append([]string{
		"init", "--dir", dir, "--data-dir", filepath.Join(dir, "data"), "--partitions", "2",
		"--client-network", "192.0.2.0/25", lanHost(0), lanHost(1), lanHost(2),
	}, initFlags...)...)
	var err error
	l.config, err = cluster.Load(l.file)
	testbed.Must(t, err)
	// With this much patience, a busy machine alone changes no leader.
	l.config.FailureTimeout, l.config.MaxSessions = time.Second, maxSessions
	writeClusterFile(t, l.config, l.file)
	var host *testbed.Netns
	for i := range 3 {
		host, _ = l.bridge.AddHost(lanHost(i) + "/24")
		l.switches = append(l.switches, host.Start(binary, "switch", "--cluster", l.file, "--name", fmt.Sprint("switch", i)))
		host.Start(binary, "replica", "--cluster", l.file, "--name", fmt.Sprint("replica", i))
	}
	testbed.Eventually(t, "the cluster to serve with its preferred leader", func() error {
		result := host.Start(binary, "status", "--cluster", l.file, "--json").Wait()
		var report struct{ Leader string }
		if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil || result.Code != 0 || report.Leader != "switch0" {
			return fmt.Errorf("%v", result)
		}
		return nil
	})
	return l
}

func writeClusterFile(t *testing.T, config *cluster.Config, path string) {
	text, err := config.Marshal(filepath.Dir(path))
	testbed.Must(t, err)
	testbed.Must(t, os.WriteFile(path, text, 0o600))
}

func (l *lan) leadersArmed() (count int) {
	for _, process := range l.switches {
		count += strings.Count(process.Stderr(), "leader armed")
	}
	return count
}

func (l *lan) dial(host *testbed.Netns) *kv.Client {
	var client *proposer.Client
	host.Do(func() (err error) {
		client, err = proposer.Dial(l.config)
		return err
	})
	l.t.Cleanup(func() { testbed.Must(l.t, client.Close()) })
	return kv.New(client)
}

// requireServed writes values and reads them back, some of them too long for one burst of replies.
func (l *lan) requireServed(store *kv.Client, what string) {
	l.t.Helper()
	ctx, cancel := context.WithTimeout(l.t.Context(), testbed.Patience)
	defer cancel()
	for i := range 8 {
		key, value := fmt.Sprint("key", i), strings.Repeat(what, 1+i%2*(100<<10)/len(what))
		if err := store.Put(ctx, key, []byte(value)); err != nil {
			l.t.Fatalf("%s: %v", what, err)
		}
		if got, _, err := store.Get(ctx, key); err != nil || string(got) != value {
			l.t.Fatalf("%s: read %d bytes of %d: %v", what, len(got), len(value), err)
		}
	}
}

func (l *lan) requireRefused(host *testbed.Netns, file string, reasons ...string) {
	l.t.Helper()
	result := host.Start(testbed.Binary(l.t), "kv", "--cluster", file, "--timeout", "2s", "get", "key0").Wait()
	if result.Code == 0 {
		l.t.Fatalf("it was served: %v", result)
	}
	requireText(l.t, result.Stderr, reasons...)
}

// filter replaces a host's rule at one netfilter hook.
func filter(host *testbed.Netns, hook, rule string) {
	host.MustExec("nft", fmt.Sprintf("flush ruleset; add table ip t; add chain ip t c { type %s; }; add rule ip t c %s", hook, rule))
}

// behindRouter returns a container at 172.17.0.2, and the host that routes for it.
func (l *lan) behindRouter(outside string) (container, router *testbed.Netns) {
	router, _ = l.bridge.AddHost(outside + "/24")
	container = testbed.NewNetns(l.t)
	router.Veth("inside", container, "eth0")
	router.IP("address", "add", "172.17.0.1/16", "dev", "inside")
	container.IP("address", "add", "172.17.0.2/16", "dev", "eth0")
	container.IP("route", "add", "default", "via", "172.17.0.1")
	router.MustExec("sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
	return container, router
}

const postrouting = "nat hook postrouting priority 100"

func TestClientsThatAreHardToReach(t *testing.T) {
	l := startLAN(t, 1024)
	armed := l.leadersArmed()

	first, _ := l.bridge.AddHost("192.0.2.10/24")
	second, _ := l.bridge.AddHost("192.0.2.11/24")
	steady := l.dial(second)
	for i := range 3 {
		for hook, match := range map[string]string{"input": "saddr", "output": "daddr"} {
			hook = "filter hook " + hook + " priority 0"
			filter(first, hook, fmt.Sprintf("ip %s %s drop", match, lanHost(i)))
			filter(second, hook, fmt.Sprintf("ip %s %s drop", match, lanHost((i+1)%3)))
			l.requireServed(l.dial(first), fmt.Sprintf("a new client that loses %s %s", match, lanHost(i)))
			l.requireServed(steady, fmt.Sprintf("an old client that loses %s %s", match, lanHost((i+1)%3)))
		}
	}

	first.MustExec("nft", "flush ruleset")
	first.IP("route", "add", "unreachable", lanHost(0))
	l.requireServed(l.dial(first), "a new client with no route to the first host")

	container, router := l.behindRouter("192.0.2.20")
	filter(router, postrouting, "oif eth0 masquerade")
	contained := l.dial(container)
	l.requireServed(contained, "behind masquerading")
	// Masquerading forgets the mappings of an address that goes away.
	filter(router, postrouting, "oif eth0 masquerade fully-random")
	router.IP("address", "flush", "dev", "eth0")
	router.IP("address", "add", "192.0.2.21/24", "dev", "eth0")
	l.requireServed(contained, "after a move to another address, with a port for each destination")

	container, router = l.behindRouter("192.0.2.200")
	filter(router, postrouting, "oif eth0 masquerade")
	l.requireRefused(container, l.file, "NAT", "client_networks")

	for _, partitions := range []int{1, 7} {
		wrong := *l.config
		wrong.Partitions = partitions
		wrong.Replicas = nil
		for _, replica := range l.config.Replicas {
			wrong.Replicas = append(wrong.Replicas, cluster.Replica{Node: replica.Node})
		}
		writeClusterFile(t, &wrong, l.file+".wrong")
		l.requireRefused(first, l.file+".wrong", fmt.Sprintf("partitions = %d, but the cluster has 2", partitions))
	}

	if now := l.leadersArmed(); now != armed || armed == 0 {
		t.Errorf("%d leaders were armed before the clients came, and %d after", armed, now)
	}
}

func TestMoreWritersOfLongValuesThanSessionsAllFinish(t *testing.T) {
	l := startLAN(t, 4)
	host, _ := l.bridge.AddHost("192.0.2.10/24")
	output := host.MustExec(testbed.Binary(t), "bench", "--cluster", l.file, "--json", "--clients", "24", "--in-flight", "24",
		"--keys", "1", "--value-size", "300000", "--duration", "1s", "--timeout", testbed.Patience.String())
	var summary struct{ Counters map[string]int }
	testbed.Must(t, json.Unmarshal([]byte(output), &summary))
	if summary.Counters["uploads_paused"] == 0 || summary.Counters["sessions_lost"] == 0 {
		t.Errorf("no upload waited, or no session was evicted: %v", summary.Counters)
	}
}
