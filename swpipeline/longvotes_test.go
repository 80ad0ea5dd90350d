package swpipeline

import (
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// bootLowered boots the acceptor with the least max_value, and lets the fixture read its long answers.
func bootLowered(t *testing.T, journal Journal) fixture {
	t.Helper()
	config := testConfig()
	config.MaxValue = wire.SwitchValueSize
	s, err := New(config, "acceptor", testNonce, journal)
	if err != nil {
		t.Fatal(err)
	}
	s.members.Limits.MaxValue = testMaxValue
	return fixture{Switch: s, t: t}
}

func TestAVoteOutlivesALowerMaxValue(t *testing.T) {
	journal, long, longer := &memoryJournal{}, strings.Repeat("a", 150), strings.Repeat("b", testMaxValue)
	before := admittedAcceptor(t, 0, journal)
	before.propose(0, 0, long)
	before.propose(1, 0, longer)
	before.propose(2, 0, "short")

	lowered := bootLowered(t, journal)
	for inst, want := range []string{long, longer, "short"} {
		expect(t, "the vote under the lower limit", lowered.promiseSlot(uint32(inst), 1).value, want)
	}
	rewritten := &memoryJournal{}
	if err := lowered.votes.emitAll(func(group []byte) error { return rewritten.Commit(group, nil) }); err != nil {
		t.Fatal(err)
	}
	for _, journal := range []*memoryJournal{journal, rewritten} {
		expect(t, "the vote with the limit raised again", boot(t, "acceptor", journal).promiseSlot(1, 0).value, longer)
	}
}

func TestALongVoteObstructsOnlyWhileItIsNeeded(t *testing.T) {
	for name, release := range map[string]func(fixture){
		"trimmed":  func(f fixture) { f.trimTo(0, 1) },
		"replaced": func(f fixture) { f.propose(0, 1, "") },
	} {
		journal := &memoryJournal{}
		admittedAcceptor(t, 0, journal).propose(0, 0, strings.Repeat("a", 150))
		f := bootLowered(t, journal)
		f.promiseSlot(1, 0)
		expect(t, "before anybody asks for it", f.Obstruction(), nil)
		f.promiseSlot(0, 0)
		if err := f.Obstruction(); err == nil || !strings.Contains(err.Error(), "up to 150 bytes") {
			t.Errorf("once it is asked for: %v", err)
		}
		release(f)
		expect(t, "once it is "+name, f.Obstruction(), nil)
	}
}
