package doctor

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
)

// leastMTU is the lowest mtu that a cluster file allows.
const leastMTU = 1280

// paths probes the way from this host to every software node with real packets. The kernel's routes
// know only the first link, and a switch, tunnel or firewall further on may drop long packets silently.
// Running names the nodes that are known to run.
func (e *exam) paths(ctx context.Context, running []string) {
	type trial struct {
		from netip.Addr
		peer *cluster.Node
		path pathSizes
		err  error
	}
	var trials []*trial
	for _, from := range e.sources() {
		for _, peer := range admin.Servers(e.config) {
			trials = append(trials, &trial{from: from, peer: peer})
		}
	}
	var probing sync.WaitGroup
	for _, t := range trials {
		probing.Go(func() { t.path, t.err = probe(ctx, t.from, t.peer.Address, e.config) })
	}
	probing.Wait()
	for _, t := range trials {
		here := "this host"
		if t.from.IsValid() {
			here = t.from.String()
		}
		switch {
		case t.err == nil:
			e.judgePath(here, t.peer.Name, t.path)
		case slices.Contains(running, t.peer.Name):
			fix := fmt.Sprintf("let UDP port %d through, both ways; add a client's host to client_networks; upgrade a node that does not know ECHO",
				t.peer.Address.Port())
			if e.config.Encrypts() {
				fix += "; replace a key that is revoked or retired"
			}
			e.report(Warning, "path", fix, "%s runs, but UDP from %s gets no answer: %v", t.peer.Name, here, t.err)
		default:
			e.ok("path", "the way to %s is not probed: check again once it runs", t.peer.Name)
		}
	}
}

// sources returns the addresses that this host's nodes send from, or else one that leaves it to the kernel.
func (e *exam) sources() (sources []netip.Addr) {
	for _, node := range e.nodes {
		if ip := node.Address.Addr(); usesKernel(node) && isLocal(ip) && !slices.Contains(sources, ip) {
			sources = append(sources, ip)
		}
	}
	if len(sources) == 0 {
		return []netip.Addr{{}}
	}
	return sources
}

func (e *exam) judgePath(here, peer string, found pathSizes) {
	if found.nodeMTU != e.config.MTU {
		e.report(Problem, "mtu", "give every node and client the same cluster file",
			"%s runs with mtu = %d, and this cluster file has %d", peer, found.nodeMTU, e.config.MTU)
	}
	fix := fmt.Sprintf("raise the MTU of every link on the way to %d", found.tried)
	if found.back >= leastMTU {
		fix += fmt.Sprintf(", or stop the cluster and set mtu = %d", found.back)
	}
	if found.there < found.tried {
		e.report(Problem, "mtu", fix, "the largest packet that passes from %s to %s has %d bytes", here, peer, found.there)
	}
	if found.back < found.there {
		e.report(Problem, "mtu", fix, "the largest packet that passes from %s to %s has %d bytes", peer, here, found.back)
	}
	if found.back == found.tried {
		e.ok("mtu", "packets of %d bytes pass between %s and %s", found.tried, here, peer)
	}
}
