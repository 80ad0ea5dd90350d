package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/client"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

const (
	// vouchPatience is how long a backup waits for the other replicas to reach its cut and compare it.
	vouchPatience = 15 * time.Second
	vouchInterval = 10 * time.Millisecond
)

// witness is what awaitVouched needs of an engine.Engine.
type witness interface {
	Status() engine.Status
	Compared(cut *engine.Cut) bool
}

// unusable says why a replica's stores are not to be read, or returns nil.
func unusable(own engine.Status) error {
	switch {
	case own.Damage != "":
		return errors.New("it stands aside: " + own.Damage)
	case own.Fault != "":
		return errors.New(own.Fault)
	}
	return nil
}

// awaitVouched returns nil once a cut may go into a backup. A difference between replicas shows only
// a moment after it arose, and a backup would keep it for good.
func awaitVouched(ctx context.Context, e witness, cut *engine.Cut) error {
	ctx, cancel := context.WithTimeoutCause(ctx, vouchPatience,
		fmt.Errorf("the other replicas did not confirm its data within %v: see `ppaxos status`", vouchPatience))
	defer cancel()
	for {
		compared, own := e.Compared(cut), e.Status()
		switch err := unusable(own); {
		case err != nil:
			return err
		case own.Dispute != "":
			return errors.New(own.Dispute)
		case compared:
			return nil
		}
		if !client.Pause(ctx, vouchInterval) {
			return context.Cause(ctx)
		}
	}
}
