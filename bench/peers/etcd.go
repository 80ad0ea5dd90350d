package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// The keys and values are those of `ppaxos bench --workload put`.
const (
	keys      = 100_000
	valueSize = 45
)

// etcdCluster is three etcd processes with default settings. Puts go straight to the leader.
type etcdCluster struct {
	servers     []*exec.Cmd
	connections []*grpc.ClientConn
	leader      etcdserverpb.KVClient
}

func startEtcd(ctx context.Context, dir string, basePort int) (peer, error) {
	var members []string
	for i := range nodes {
		members = append(members, fmt.Sprintf("etcd%d=http://%s", i, loopback(basePort+nodes+i)))
	}
	c := &etcdCluster{}
	var err error
	for i := 0; i < nodes && err == nil; i++ {
		err = c.addServer(dir, members[i], strings.Join(members, ","), loopback(basePort+i))
	}
	if err == nil {
		err = await(ctx, func() error { return c.findLeader(ctx) })
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *etcdCluster) addServer(dir, member, members, address string) error {
	name, peerURL, _ := strings.Cut(member, "=")
	server := exec.Command("etcd", "--name", name, "--data-dir", filepath.Join(dir, name),
		"--listen-peer-urls", peerURL, "--initial-advertise-peer-urls", peerURL, "--initial-cluster", members,
		"--listen-client-urls", "http://"+address, "--advertise-client-urls", "http://"+address,
		"--logger", "zap", "--log-level", "error")
	server.Stderr = os.Stderr
	server.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := server.Start(); err != nil {
		return fmt.Errorf("%w; Debian's package is etcd-server", err)
	}
	c.servers = append(c.servers, server)
	connection, err := grpc.NewClient("passthrough:///"+address, grpc.WithNoProxy(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err == nil {
		c.connections = append(c.connections, connection)
	}
	return err
}

func (c *etcdCluster) findLeader(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for _, connection := range c.connections {
		status, err := etcdserverpb.NewMaintenanceClient(connection).Status(ctx, &etcdserverpb.StatusRequest{})
		if err != nil {
			return err
		}
		if status.GetLeader() == status.GetHeader().GetMemberId() {
			c.leader = etcdserverpb.NewKVClient(connection)
			return nil
		}
	}
	return errors.New("no leader was elected")
}

func (c *etcdCluster) drive(ctx context.Context, inFlight int, m *measurement) {
	ctx, cancel := context.WithDeadline(ctx, m.end.Add(patience))
	defer cancel()
	m.parallel(inFlight, func(_ int, t *tally) {
		request := &etcdserverpb.PutRequest{Value: make([]byte, valueSize)}
		for now := time.Now(); m.running(ctx, now); {
			request.Key = fmt.Appendf(request.Key[:0], "bench:%010d", rand.IntN(keys))
			_, err := c.leader.Put(ctx, request)
			now = m.record(t, now, err)
		}
	})
}

func (c *etcdCluster) close() {
	for _, connection := range c.connections {
		_ = connection.Close()
	}
	for _, server := range c.servers {
		_ = server.Process.Kill()
	}
	for _, server := range c.servers {
		_ = server.Wait() // It reports the kill.
	}
}
