//go:build !race

package sim

import (
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// story puts packets in a transcript's terms. It follows the transcript's own commands in log 0, and
// calls their instances i1, i2 and so on, so that other values in the log change no line.
type story struct {
	world *world
	// commands names the transcript's commands by their bytes, and requests by their places in a session.
	commands  map[string]string
	requests  map[requestID]string
	instances []uint32
}

type requestID struct {
	session uint64
	seq     uint32
}

func newStory(w *world) *story {
	return &story{world: w, commands: map[string]string{}, requests: map[requestID]string{}}
}

// tell returns what a packet says, or nothing for one that is background.
func (s *story) tell(f *flight) string {
	h, value := &f.header, f.header.Value(f.data)
	if h.Log != 0 {
		return ""
	}
	switch h.Type {
	case wire.Request:
		return s.command(value)
	case wire.Reply:
		var head wire.ReplyHead
		head.Get(value)
		return s.requests[requestID{head.Session, head.Seq}]
	case wire.Accept, wire.Vote, wire.PrepareSlot, wire.SlotState, wire.Decided:
		return s.tellOfInstance(h, value)
	case wire.Prepare, wire.LogState, wire.Arm, wire.Trim, wire.Admit:
		return s.tellOfLog(h)
	}
	return s.tellOfCluster(h, value)
}

func (s *story) command(value []byte) string {
	var envelope wire.Envelope
	body, _ := envelope.Get(value, false)
	command, _, _ := wire.NextCommand(body)
	name := s.commands[string(command)]
	if envelope.Kind != wire.KindCommands || name == "" {
		return ""
	}
	s.requests[requestID{envelope.Session, envelope.Seq}] = name
	return name
}

func (s *story) tellOfInstance(h *wire.Header, value []byte) string {
	command := s.command(value)
	if h.Type == wire.Accept && command != "" && !slices.Contains(s.instances, h.Inst) {
		s.instances = append(s.instances, h.Inst)
	}
	index := slices.Index(s.instances, h.Inst)
	if index < 0 {
		return ""
	}
	if len(value) == 0 {
		command = "no-op"
	}
	instance, asking := fmt.Sprint("i", index+1), h.Round == 0
	switch {
	case h.Type == wire.Accept:
		return fmt.Sprintf("%s, %s: %s", instance, roundName(h.Round), command)
	case h.Type == wire.Vote:
		return fmt.Sprintf("%s, %s: %s", instance, roundName(h.VRound), command)
	case h.Type == wire.Decided:
		return instance + ": " + command
	case h.Type == wire.PrepareSlot && asking:
		return instance + ", only asking"
	case h.Type == wire.PrepareSlot:
		return instance + ", " + roundName(h.Round)
	}
	if !asking {
		instance += ", promises " + roundName(h.Round)
	}
	if h.Flags&wire.FlagVoted == 0 {
		return instance + ", has no vote"
	}
	return fmt.Sprintf("%s, voted in %s: %s", instance, roundName(h.VRound), command)
}

func (s *story) tellOfLog(h *wire.Header) string {
	switch {
	case h.Type == wire.Prepare && h.Round != 0:
		return roundName(h.Round)
	case h.Type == wire.LogState && h.Epoch == 0:
		return "has no memory"
	case h.Type == wire.LogState && h.Round > h.Promise:
		return fmt.Sprintf("promises %s, top%s", roundName(h.Round), s.above(uint32(h.Top(s.world.config.RingSize))))
	case h.Type == wire.Arm && h.Flags&wire.FlagArmed != 0:
		return fmt.Sprintf("epoch %d, %s, next instance%s", h.Epoch, roundName(h.Round), s.above(h.LeaderWindow().Next))
	case h.Type == wire.Trim && len(s.instances) > 0 && wire.After(h.Inst, s.instances[0]):
		return "trim point" + s.above(h.Inst)
	case h.Type == wire.Admit:
		return fmt.Sprintf("epoch %d, promise %s, trim point%s", h.Epoch, roundName(h.Round), s.above(h.Inst))
	}
	return ""
}

func (s *story) tellOfCluster(h *wire.Header, value []byte) string {
	var view wire.ViewBody
	switch members := s.world.members; {
	case h.Type == wire.Seal && h.Flags&wire.FlagConfirm != 0:
		return fmt.Sprintf("epoch %d, confirmed", h.Epoch)
	case h.Type == wire.Seal:
		return fmt.Sprintf("epoch %d", h.Epoch)
	case h.Type == wire.View && view.Get(value, members.Logs) && view.Leader != wire.NoLeader:
		return members.LeaderNames[view.Leader] + " leads"
	}
	return ""
}

// above places an instance among those of the story.
func (s *story) above(inst uint32) string {
	for i, known := range slices.Backward(s.instances) {
		switch {
		case !wire.After(inst, known):
		case i == len(s.instances)-1:
			return " above every instance so far"
		default:
			return fmt.Sprint(" above i", i+1)
		}
	}
	return ""
}

func roundName(round wire.Round) string {
	if round.Repair() == 0 {
		return fmt.Sprint("round ", round.Leader())
	}
	return fmt.Sprintf("round %d.%d", round.Leader(), round.Repair())
}
