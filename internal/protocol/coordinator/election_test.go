package coordinator

import (
	"fmt"
	"testing"
)

// beatsUntilActive runs the clock until a standby takes over.
func (e *election) beatsUntilActive() (beats int) {
	for ; !e.tick(); beats++ {
		e.env.beat++
	}
	return beats
}

func wellPlaced(id uint8) standing {
	return standing{id: id, hearsAcceptors: true, hearsReplicas: true}
}

func TestStandbysTakeTurnsAfterTheCoordinatorThatFellSilent(t *testing.T) {
	for name, want := range map[string]int{"l2": testPatience, "l0": testPatience + turnGap} {
		e := newElection(testEnv(t, name))
		e.follows(wellPlaced(e.env.id), wellPlaced(1))
		if got := e.beatsUntilActive(); got != want {
			t.Errorf("%s waited %d beats, want %d", name, got, want)
		}
	}
}

func TestOfTwoRivalsExactlyTheBetterPlacedOneStays(t *testing.T) {
	for why, change := range map[string]func(winner, loser *standing){
		"a lower id":     func(winner, loser *standing) { winner.id, loser.id = 0, 1 },
		"a higher round": func(winner, _ *standing) { winner.round = 1 },
		"a higher epoch": func(winner, loser *standing) { winner.epoch, loser.round = 1, 1 },
		"reports arrive": func(_, loser *standing) { loser.epoch, loser.hearsReplicas = 1, false },
	} {
		winner, loser := wellPlaced(1), wellPlaced(0)
		change(&winner, &loser)
		for _, pair := range [][2]standing{{winner, loser}, {loser, winner}} {
			e := newElection(testEnv(t, fmt.Sprint("l", pair[0].id)))
			e.beatsUntilActive()
			if e.follows(pair[0], pair[1]); e.active != (pair[0] == winner) {
				t.Errorf("%s: l%d is active: %v", why, pair[0].id, e.active)
			}
		}
	}
}

func TestAStandbyThatTookOverTooSoonWaitsLongerNextTime(t *testing.T) {
	e := newElection(testEnv(t, "l1"))
	for _, want := range []int{testPatience, 2 * testPatience, 4 * testPatience} {
		e.follows(wellPlaced(1), wellPlaced(0))
		if got := e.beatsUntilActive(); got != want {
			t.Fatalf("waited %d beats, want %d", got, want)
		}
	}
}
