package main

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"strconv"
	"time"

	"github.com/lni/dragonboat/v3"
	"github.com/lni/dragonboat/v3/config"
	"github.com/lni/dragonboat/v3/logger"
	"github.com/lni/dragonboat/v3/statemachine"
)

const (
	raftGroup = 1
	// proposers goroutines share the pending commands. One for each command would cost Dragonboat
	// throughput, since its interface is asynchronous.
	proposers = 4
)

// dragonboatCluster is one Raft group on three hosts in this process. Commands go straight to the
// leader, without sessions or snapshots, all of which favours Dragonboat.
type dragonboatCluster struct {
	hosts  []*dragonboat.NodeHost
	leader *dragonboat.NodeHost
}

func startDragonboat(ctx context.Context, dir string, basePort int) (peer, error) {
	for _, part := range []string{"raft", "rsm", "transport", "dragonboat", "logdb", "config", "settings", "pebblekv"} {
		logger.GetLogger(part).SetLevel(logger.ERROR)
	}
	members := map[uint64]string{}
	for i := range nodes {
		members[uint64(i+1)] = loopback(basePort + i)
	}
	c := &dragonboatCluster{}
	var err error
	for id := uint64(1); id <= nodes && err == nil; id++ {
		err = c.addHost(filepath.Join(dir, strconv.FormatUint(id, 10)), id, members)
	}
	if err == nil {
		err = await(ctx, c.findLeader)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *dragonboatCluster) addHost(dir string, id uint64, members map[uint64]string) error {
	host, err := dragonboat.NewNodeHost(config.NodeHostConfig{NodeHostDir: dir, RTTMillisecond: 50, RaftAddress: members[id]})
	if err != nil {
		return err
	}
	c.hosts = append(c.hosts, host)
	machine := func(_, _ uint64) statemachine.IStateMachine { return noopMachine{} }
	return host.StartCluster(members, false, machine, config.Config{NodeID: id, ClusterID: raftGroup, ElectionRTT: 20, HeartbeatRTT: 2})
}

func (c *dragonboatCluster) findLeader() error {
	id, known, err := c.hosts[0].GetLeaderID(raftGroup)
	if err != nil || !known {
		return errors.Join(errors.New("no leader was elected"), err)
	}
	c.leader = c.hosts[id-1]
	return nil
}

type proposal struct {
	sent    time.Time
	request *dragonboat.RequestState
}

func (c *dragonboatCluster) drive(ctx context.Context, inFlight int, m *measurement) {
	workers := min(inFlight, proposers)
	m.parallel(workers, func(worker int, t *tally) {
		session, command := c.leader.GetNoOPSession(raftGroup), make([]byte, commandSize)
		window := (inFlight + worker) / workers
		pending := make([]proposal, 0, window)
		for now := time.Now(); m.running(ctx, now) || len(pending) > 0; {
			if len(pending) < window && m.running(ctx, now) {
				request, err := c.leader.Propose(session, command, patience)
				if err == nil {
					pending = append(pending, proposal{now, request})
					continue
				}
				if !errors.Is(err, dragonboat.ErrSystemBusy) {
					now = m.record(t, now, err)
					continue
				}
				// A full queue is back-pressure, not a failure: wait for a reply, or else for a moment.
				if len(pending) == 0 {
					time.Sleep(100 * time.Microsecond)
					now = time.Now()
					continue
				}
			}
			now = m.record(t, pending[0].sent, outcome(pending[0].request))
			pending = pending[1:]
		}
	})
}

var errNotApplied = errors.New("a proposal was dropped or timed out")

func outcome(request *dragonboat.RequestState) error {
	defer request.Release()
	if result := <-request.AppliedC(); !result.Completed() {
		return errNotApplied
	}
	return nil
}

func (c *dragonboatCluster) close() {
	for _, host := range c.hosts {
		host.Stop()
	}
}

type noopMachine struct{}

func (noopMachine) Update([]byte) (statemachine.Result, error) { return statemachine.Result{}, nil }
func (noopMachine) Lookup(query any) (any, error)              { return query, nil }
func (noopMachine) Close() error                               { return nil }

func (noopMachine) SaveSnapshot(io.Writer, statemachine.ISnapshotFileCollection, <-chan struct{}) error {
	return nil
}

func (noopMachine) RecoverFromSnapshot(io.Reader, []statemachine.SnapshotFile, <-chan struct{}) error {
	return nil
}
