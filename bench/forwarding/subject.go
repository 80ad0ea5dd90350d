package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// subject is what is measured.
type subject int

const (
	testpmd subject = iota
	leader
	acceptor
	subjects
)

func (s subject) String() string { return [...]string{"testpmd", "leader", "acceptor"}[s] }

const clusterID = 1

// These addresses exist only in the frames on the memif link.
var (
	subjectAddress   = netip.MustParseAddrPort("192.0.2.1:7400")
	generatorAddress = netip.MustParseAddrPort("192.0.2.2:7400")
	absentAddress    = netip.MustParseAddrPort("192.0.2.3:7400")
)

// process is a running subject, the memif server on an abstract socket.
type process struct {
	who     subject
	command *exec.Cmd
	output  bytes.Buffer
	socket  string
	dir     string
}

func (s subject) start(ctx context.Context, with settings) (*process, error) {
	dir, err := os.MkdirTemp("", "forwarding")
	if err != nil {
		return nil, err
	}
	p := &process{who: s, dir: dir, socket: "ppaxos-forwarding-" + rand.Text()}
	device := "net_memif0,role=server,socket=" + p.socket
	if s == testpmd {
		// The main lcore only sleeps; lcore 1 forwards.
		p.command = exec.CommandContext(ctx, "dpdk-testpmd", "--no-huge", "-m", "128", "--no-pci", "--no-shconf", "--no-telemetry",
			"--lcores", fmt.Sprintf("(0,1)@%d", with.cpu), "--vdev", device, "--",
			"--forward-mode=macswap", "--port-topology=loop", "--total-num-mbufs=4096", "--no-mlockall", "--stats-period=3600")
	} else {
		file := filepath.Join(dir, "cluster.toml")
		err = s.writeCluster(file, device, with.cpu)
		p.command = exec.CommandContext(ctx, with.binary, "switch", "--cluster", file, "--name", "subject", "--busy-poll")
	}
	if err == nil {
		p.command.Stdout, p.command.Stderr = &p.output, &p.output
		p.command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		err = p.command.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return p, nil
}

// writeCluster describes a cluster in which the generator is all that the subject sends to: the only
// acceptor of a leader, or the only replica of an acceptor. The third role never runs.
func (s subject) writeCluster(file, device string, cpu int) error {
	dir := filepath.Dir(file)
	admin, err := freeAdminAddress()
	if err != nil {
		return err
	}
	self := cluster.Node{
		Name: "subject", Address: subjectAddress, Admin: admin, IO: cluster.DPDK, MAC: subjectMAC.String(),
		EAL:   []string{"--no-huge", "-m", "128", "--lcores", fmt.Sprintf("0@%d", cpu)},
		Ports: []cluster.Port{{Device: device, Peers: []string{"generator"}}},
	}
	generator, absent := cluster.Node{Name: "generator", Address: generatorAddress}, cluster.Node{Name: "absent", Address: absentAddress}
	config := &cluster.Config{
		ID: clusterID, App: "noop", Partitions: 1, Durability: cluster.WAL, Credentials: filepath.Join(dir, "credentials"),
		Switches: []cluster.Switch{{Node: self, Leader: true}, {Node: generator, Acceptors: 1}},
		Replicas: []cluster.Replica{{Node: absent}},
	}
	if s == acceptor {
		config.Switches = []cluster.Switch{{Node: absent, Leader: true}, {Node: self, Acceptors: 1}}
		config.Replicas[0].Node = generator
	}
	for i := range config.Switches {
		config.Switches[i].DataDir = filepath.Join(dir, config.Switches[i].Name)
	}
	if err := config.Complete(); err != nil {
		return err
	}
	text, err := config.Marshal(dir)
	if err != nil {
		return err
	}
	return errors.Join(credentials.Generate(config.Credentials, config), os.WriteFile(file, text, 0o600))
}

func freeAdminAddress() (netip.AddrPort, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return netip.AddrPort{}, err
	}
	address, err := netip.ParseAddrPort(listener.Addr().String())
	return address, errors.Join(err, listener.Close())
}

func (p *process) signal(signal syscall.Signal) error { return p.command.Process.Signal(signal) }

// stop ends the process, and adds its output to a failure of the run.
func (p *process) stop(failure error) error {
	// It is killed, or has ended already; either way its status says nothing more.
	_ = p.command.Process.Kill()
	_ = p.command.Wait()
	if failure != nil {
		failure = fmt.Errorf("%w\nthe output of %v:\n%s", failure, p.who, &p.output)
	}
	return errors.Join(failure, os.RemoveAll(p.dir))
}
