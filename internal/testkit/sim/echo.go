package sim

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/echo"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// answerEchoes answers the ECHOs in a burst, as a software node does ahead of its roles, and
// returns the other packets.
func (h *host) answerEchoes(burst []packet.Packet) []packet.Packet {
	isEcho := func(in packet.Packet) bool {
		kind, _ := wire.Peek(in.Data)
		return kind == wire.Echo
	}
	if !slices.ContainsFunc(burst, isEcho) {
		return burst
	}
	var out packet.Outbox
	responder := echo.NewResponder(h.world.config)
	rest := slices.DeleteFunc(slices.Clone(burst), func(in packet.Packet) bool { return responder.Answer(in, &out) })
	h.send(&out)
	return rest
}
