package transfer

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// lateWitness learns something at a given time.
type lateWitness struct {
	at       time.Time
	compared bool
	status   engine.Status
}

func (w lateWitness) Compared(*engine.Cut) bool { return w.compared && !time.Now().Before(w.at) }

func (w lateWitness) Status() engine.Status {
	if time.Now().Before(w.at) {
		return engine.Status{}
	}
	return w.status
}

func TestABackupWaitsForThePeersVerdict(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for want, w := range map[string]lateWitness{
			"<nil>":                     {compared: true},
			"it stands aside: outvoted": {compared: true, status: engine.Status{Damage: "outvoted"}},
			"no majority":               {status: engine.Status{Dispute: "no majority"}},
			"did not confirm its data":  {},
		} {
			w.at = time.Now().Add(time.Second)
			if err := awaitVouched(t.Context(), w, nil); !strings.Contains(fmt.Sprint(err), want) || time.Now().Before(w.at) {
				t.Errorf("got %v with %v to go, want %s", err, time.Until(w.at), want)
			}
		}
	})
}
