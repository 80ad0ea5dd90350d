package switchnode

import (
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func TestEchoIsAnsweredWhileTheVoteLogFails(t *testing.T) {
	f, now := newFixture(t, "acceptor"), poll.Now()
	f.outage.record(syscall.ENOSPC)
	answers := f.exchange(now, wire.Header{Type: wire.Echo, Token: 5}, wire.Header{Type: wire.Prepare})
	if len(answers) != 1 || answers[0].Type != wire.EchoReply || answers[0].Token != 5 {
		t.Errorf("got %+v", answers)
	}
}
