//go:build !race

package sim

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// tap keeps every packet of a transcript, and loses those that it is told to.
type tap struct {
	world *world
	story *story
	drops []filter
	sent  []sentPacket
}

type sentPacket struct {
	flight
	lost bool
	// meaning is what the packet says in the story's terms, or empty if it is no part of the story.
	meaning string
}

func newTap(w *world) *tap {
	t := &tap{world: w, story: newStory(w)}
	w.drop(func(f *flight) bool {
		p := sentPacket{flight: *f, meaning: t.story.tell(f)}
		p.data = slices.Clone(f.data)
		dropped := slices.ContainsFunc(t.drops, func(drop filter) bool { return drop.matches(p) })
		p.lost = dropped || !f.to.up
		t.sent = append(t.sent, p)
		return dropped
	})
	return t
}

// filter picks packets. It is written as types, then perhaps "from" and hosts, and "to" and hosts.
type filter struct {
	types    []wire.Type
	from, to []*host
}

func (f filter) matches(p sentPacket) bool {
	return p.is(f.types...) && (f.from == nil || slices.Contains(f.from, p.from)) && (f.to == nil || slices.Contains(f.to, p.to))
}

func (t *tap) parseFilter(words []string) (f filter) {
	if i := slices.Index(words, "to"); i >= 0 {
		words, f.to = words[:i], t.hostsNamed(words[i+1:])
	}
	if i := slices.Index(words, "from"); i >= 0 {
		words, f.from = words[:i], t.hostsNamed(words[i+1:])
	}
	for kind := range wire.Type(math.MaxUint8) {
		if slices.Contains(words, kind.String()) {
			f.types = append(f.types, kind)
		}
	}
	if len(f.types) == 0 || len(f.types) != len(words) {
		t.world.failf("%q is not a list of message types", words)
	}
	return f
}

func (t *tap) hostsNamed(names []string) (hosts []*host) {
	for _, h := range t.world.hosts {
		if slices.Contains(names, h.name) {
			hosts = append(hosts, h)
		}
	}
	if len(hosts) == 0 || len(hosts) != len(names) {
		t.world.failf("%q is not a list of hosts", names)
	}
	return hosts
}

// resend delivers a late copy of every packet so far that matches.
func (t *tap) resend(f filter) {
	w := t.world
	for _, p := range t.sent {
		if f.matches(p) {
			w.schedule(w.now, w.network.newFlight(p.from, p.to, &p.header, p.data))
		}
	}
}

// summarise gives a line to each thing that was said from the packet at first on, however often and by
// however many. That keeps timing and retries out of a transcript.
func (t *tap) summarise(first int, shown []filter) (lines []string) {
	type statement struct {
		kind    wire.Type
		meaning string
		lost    bool
	}
	type parties struct{ from, to []string }
	var order []statement
	said := map[statement]*parties{}
	for _, p := range t.sent[first:] {
		if p.meaning == "" || !slices.ContainsFunc(shown, func(f filter) bool { return f.matches(p) }) {
			continue
		}
		s := statement{p.header.Type, p.meaning, p.lost}
		if said[s] == nil {
			said[s], order = &parties{}, append(order, s)
		}
		from := p.from.name
		if p.is(wire.Reply) {
			from = "a replica" // The proposer picks one at random.
		}
		said[s].from, said[s].to = append(said[s].from, from), append(said[s].to, p.to.name)
	}
	for _, s := range order {
		arrow := "->"
		if s.lost {
			arrow = "-x"
		}
		route := fmt.Sprint(distinct(said[s].from), " ", arrow, " ", distinct(said[s].to))
		lines = append(lines, fmt.Sprintf("%-22s %-13v %s\n", route, s.kind, s.meaning))
	}
	return lines
}

func distinct(names []string) string {
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(names))), " ")
}
