package engine

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// levelRetry is the wait, in failure timeouts, before a KindLevel value is proposed again.
const levelRetry = 4

// upgrade takes the cluster to the highest level that all its replicas know. It has two steps, so that
// no earlier version can meet a value of a level that it does not know: first every replica records the
// level, after which an earlier version refuses its data, and only then do the logs change.
type upgrade struct {
	node   *node
	stores *storeSet
	// knowing and recording are the peers whose latest report says so of wire.KnownLevel.
	knowing, recording members.Set
	// proposeAt is when to propose the level, or 0.
	proposeAt time.Duration
}

func (u *upgrade) onReport(peer int, report *wire.ReportBody) error {
	u.knowing, u.recording = u.knowing&^(1<<peer), u.recording&^(1<<peer)
	if report.Knows >= wire.KnownLevel {
		u.knowing = u.knowing.With(peer)
	}
	if report.Recorded >= wire.KnownLevel {
		u.recording = u.recording.With(peer)
	}
	return u.record()
}

func (u *upgrade) everyPeerIn(set members.Set) bool {
	return set.With(int(u.node.id)) == members.All(len(u.node.members.Replicas))
}

// record stores the level once all know it. A peer that has recorded it has heard so.
func (u *upgrade) record() error {
	id := u.stores.identity()
	if id.Format >= wire.KnownLevel || u.recording == 0 && !u.everyPeerIn(u.knowing) {
		return nil
	}
	id.Format = wire.KnownLevel
	return u.stores.writeIdentity(id)
}

func (u *upgrade) beat(now time.Duration, out *packet.Outbox) error {
	n := u.node
	if err := u.record(); err != nil || !u.everyPeerIn(u.recording) || !n.identity.Load().Open || n.joining() {
		return err
	}
	if u.proposeAt == 0 { // The replicas take turns.
		u.proposeAt = now + time.Duration(n.id)*n.config.FailureTimeout
	}
	if now < u.proposeAt {
		return nil
	}
	u.proposeAt = now + levelRetry*n.config.FailureTimeout
	change := wire.LevelChange(n.config.ID, wire.KnownLevel)
	for _, l := range u.stores.logs {
		if l.progress.storedLevel() < wire.KnownLevel {
			n.propose(l.index, &change, out)
		}
	}
	return nil
}
