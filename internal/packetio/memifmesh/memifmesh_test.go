package memifmesh

import (
	"fmt"
	"net/netip"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

func localCluster(colocate bool) *cluster.Config {
	config, port := &cluster.Config{ID: 1}, uint16(7400)
	node := func(name string) cluster.Node {
		port++
		return cluster.Node{Name: name, Address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)}
	}
	config.Switches = []cluster.Switch{{Node: node("l0"), Leader: true}, {Node: node("l1"), Leader: true}}
	for i := range 3 {
		if colocate {
			config.Switches[0].Acceptors++
		} else {
			config.Switches = append(config.Switches, cluster.Switch{Node: node(fmt.Sprint("a", i)), Acceptors: 1})
		}
		config.Replicas = append(config.Replicas, cluster.Replica{Node: node(fmt.Sprint("r", i))})
	}
	return config
}

func connect(t *testing.T, config *cluster.Config, dir string) *cluster.Config {
	t.Helper()
	if err := Connect(config, dir); err != nil {
		t.Fatal(err)
	}
	if err := config.Complete(); err != nil {
		t.Fatal(err)
	}
	return config
}

func TestNodesThatTalkAreLinked(t *testing.T) {
	for colocate, want := range map[bool]map[string]string{
		false: {"l0": "l1 a0 a1 a2 r0 r1 r2 client0", "a1": "l0 l1 r0 r1 r2", "r1": "l0 l1 a0 a1 a2 r0 r2 client0", "client0": "l0 l1 r0 r1 r2"},
		true:  {"l0": "l1 r0 r1 r2 client0", "l1": "l0 r0 r1 r2 client0", "r2": "l0 l1 r0 r1 client0"},
	} {
		for _, node := range connect(t, localCluster(colocate), "run").Nodes() {
			var peers []string
			for _, port := range node.Ports {
				peers = append(peers, port.Peers...)
			}
			if got := strings.Join(peers, " "); want[node.Name] != "" && got != want[node.Name] {
				t.Errorf("colocate %v: %s is linked to %s, want %s", colocate, node.Name, got, want[node.Name])
			}
		}
	}
}

func TestEachSocketIsShortAndHasTwoEnds(t *testing.T) {
	pattern := regexp.MustCompile(`^net_memif\d+,role=(\w+),socket=([\w-]{1,107}),rsize=\d+$`)
	ends := map[string]string{}
	for _, dir := range []string{"/one", strings.Repeat("/a long, odd=name", 50)} {
		for _, node := range connect(t, localCluster(false), dir).Nodes() {
			for _, port := range node.Ports {
				match := pattern.FindStringSubmatch(port.Device)
				if match == nil {
					t.Fatalf("the device is %q", port.Device)
				}
				ends[match[2]] += match[1] + " "
			}
		}
	}
	for socket, roles := range ends {
		if roles != "server client " {
			t.Errorf("%s has the ends %s", socket, roles)
		}
	}
}

func TestConnectingAgainChangesNothing(t *testing.T) {
	once, twice := connect(t, localCluster(false), "run"), connect(t, connect(t, localCluster(false), "run"), "run")
	if !reflect.DeepEqual(once, twice) {
		t.Errorf("once %+v\ntwice %+v", once, twice)
	}
}

func TestWhatMemifCannotJoinIsRefused(t *testing.T) {
	for want, change := range map[string]func(*cluster.Config){
		"use a loopback address": func(c *cluster.Config) { c.Replicas[0].Address = netip.MustParseAddrPort("192.0.2.1:7400") },
		"use lower ports":        func(c *cluster.Config) { c.Replicas[0].Address = netip.MustParseAddrPort("127.0.0.1:65535") },
		"is a tofino switch":     func(c *cluster.Config) { c.Switches[0].Target = cluster.Tofino },
	} {
		config := localCluster(false)
		change(config)
		if err := Connect(config, "run"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
