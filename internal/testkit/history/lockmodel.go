package history

import (
	"errors"
	"fmt"
	"time"
)

// lockModel follows one lock along its journal.
type lockModel struct {
	workload *LeaseWorkload
	counts   *LeaseCounts
	// holder is 0 while the lock is free, and leased is the command that started the current lease.
	holder uint32
	leased *LeaseOp
	// called is the latest time at which a command so far was submitted, and expired the latest at which a
	// lease that has ended was due to.
	called, expired time.Time
	token, shown    int64
}

func (m *lockModel) step(op *LeaseOp, verdict bool) error {
	present := verdict != (op.action == acquire)
	switch ownerOnly := op.action == renew || op.action == release; {
	case ownerOnly && op.owner != m.holder && !verdict:
	case ownerOnly && op.owner != m.holder:
		return fmt.Errorf("leases: two holders: the lock is %d's", m.holder)
	case present && m.holder == 0:
		return errors.New("leases: a key that was gone came back")
	case present && m.workload.Late != 0 && m.leased.outcome == acknowledged && op.call.Sub(m.leased.end) > m.leased.lease+m.workload.Late:
		return fmt.Errorf("leases: the lease of %v has not ended", m.leased)
	case !present && m.holder != 0:
		m.holder, m.expired = 0, later(m.expired, m.leased.call.Add(m.leased.lease))
		m.counts.Expired++
	}
	m.called = later(m.called, op.call)
	if op.outcome == acknowledged {
		if err := m.checkReply(op); err != nil {
			return err
		}
	}
	switch {
	case !verdict:
	case op.action == acquire:
		m.holder, m.leased = op.owner, op
		m.counts.Acquired++
	case op.action == renew:
		m.leased = op
		m.counts.Renewed++
	case op.action == release:
		m.holder = 0
	}
	return nil
}

func (m *lockModel) checkReply(op *LeaseOp) error {
	switch early := m.expired.Sub(op.end); {
	case op.end.Before(m.called):
		return errors.New("linearizability: it follows a command that was submitted after its reply")
	case early > m.workload.Early:
		return fmt.Errorf("leases: a lease ended at least %v early, so the lock could have two holders", early)
	case op.action == look && op.verdict && op.number != int64(m.holder):
		return fmt.Errorf("leases: it saw the owner %d, but the lock is %d's", op.number, m.holder)
	case op.action == acquire && op.verdict:
		if op.number <= m.token {
			return fmt.Errorf("leases: the token %d follows %d", op.number, m.token)
		}
		m.token = op.number
	case op.action == lookAtTime:
		if op.number < m.shown {
			return fmt.Errorf("leases: time went back by %d µs", m.shown-op.number)
		}
		if ahead := time.UnixMicro(op.number).Sub(op.end); ahead > m.workload.Early {
			return fmt.Errorf("leases: time is %v ahead", ahead)
		}
		m.shown = op.number
	}
	return nil
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
