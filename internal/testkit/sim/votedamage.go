package sim

import (
	"fmt"
	"slices"
	"time"
)

// The faults in which a switch's vote log is not what the switch wrote.

// voteFiles is the content of a switch's two files.
type voteFiles [2][]byte

func (s *switchNode) votePath(index int) string { return fmt.Sprintf("%s/votes.%d", s.name, index) }

func (s *switchNode) readVotes() voteFiles {
	return voteFiles{s.disk.Content(s.votePath(0)), s.disk.Content(s.votePath(1))}
}

func (s *switchNode) noteDamage(damage error) {
	w := s.world
	w.tracef("%s: %v", s.name, damage)
	w.count("vote_logs_put_aside")
	w.referee.forget(s.addr)
	if !w.referee.tampered {
		w.failf("%s finds damage where there is none: %v", s.name, damage)
	}
}

// mayMislead reports whether the cluster has promised to survive a wrong vote log on a switch just now:
// it would be the only acceptor at fault, and is no majority by itself.
func (w *world) mayMislead(s *switchNode) bool {
	r := w.referee
	for id := range w.members.Acceptors {
		if slices.Min(r.admitted[id]) != r.epoch {
			return false
		}
	}
	return s.disk != nil && r.misled == 0 && r.quorumWithout(s.addr)
}

// mislead stops a switch and changes its vote log.
func (w *world) mislead(s *switchNode, what string, change func(*voteFiles)) {
	s.kill()
	w.tracef("%s: %s", s.name, what)
	w.count("vote_logs_damaged")
	files := s.readVotes()
	change(&files)
	for index, content := range files {
		s.disk.Replace(s.votePath(index), content)
	}
	w.referee.misled, w.referee.tampered = s.addr, true
	var watch func()
	watch = func() {
		// The end of its probation counts once that is on the disk.
		if s.guard != nil && s.guard.Settled() && s.committed {
			w.referee.misled = 0
			return
		}
		w.after(5*time.Millisecond, watch)
	}
	watch()
}

func (n *nemesis) damageVoteLog() {
	s, other := pick(n.random, n.switches...), pick(n.random, n.switches...)
	if s.disk == nil {
		return
	}
	old, one := s.readVotes(), n.random.IntN(2)
	damages := []struct {
		what   string
		change func(*voteFiles)
	}{
		{"both files are put back", func(f *voteFiles) { *f = old }},
		{"both files are put back", func(f *voteFiles) { *f = old }},
		{"one file is put back", func(f *voteFiles) { f[one] = old[one] }},
		{"a bit flips", func(f *voteFiles) { f[one] = n.flipBit(f[one]) }},
		{"both files lose their ends", func(f *voteFiles) {
			for index := range f {
				f[index] = f[index][:max(0, len(f[index])-n.random.IntN(2000))]
			}
		}},
		{"a file goes missing", func(f *voteFiles) { f[one] = nil }},
		{"a file is another switch's", func(f *voteFiles) {
			if other.disk != nil {
				f[one] = other.readVotes()[one]
			}
		}},
	}
	n.after(n.while(), func() {
		if n.stopped || !n.mayMislead(s) {
			return
		}
		damage := pick(n.random, damages...)
		n.mislead(s, damage.what, damage.change)
		n.after(n.while(), s.boot)
		if n.chance(0.3) {
			n.restartAll()
		}
	})
}
