package proposer_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/inprocess"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

type machineFunc func(tx state.Tx, command, reply []byte) []byte

func (f machineFunc) Apply(tx state.Tx, command, reply []byte) []byte { return f(tx, command, reply) }

func count(tx state.Tx, name, reply []byte) []byte {
	stored, _ := tx.Get(name)
	value, _ := strconv.Atoi(string(stored))
	next := strconv.Itoa(value + 1)
	tx.Put(name, []byte(next))
	return append(reply, next...)
}

func echo(_ state.Tx, command, reply []byte) []byte { return append(reply, command...) }

func start(options inprocess.Options) (config *cluster.Config, stop func()) {
	c, err := inprocess.Start(options)
	if err != nil {
		panic(err)
	}
	return c.Config, func() {
		if err := c.Stop(); err != nil {
			panic(err)
		}
	}
}

func startCounters() (config *cluster.Config, stop func()) {
	return start(inprocess.Options{Machine: machineFunc(count)})
}

func serve(t *testing.T, machine machineFunc, maxValue int) *cluster.Config {
	config, stop := start(inprocess.Options{Machine: machine, MaxValue: maxValue, Dir: t.TempDir()})
	t.Cleanup(stop)
	return config
}

func dial(t *testing.T, config *cluster.Config, options ...proposer.Option) (context.Context, *proposer.Client) {
	client, err := proposer.Dial(config, options...)
	testbed.Must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	t.Cleanup(func() {
		cancel()
		testbed.Must(t, client.Close())
	})
	return ctx, client
}

func wantError(t *testing.T, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) || errors.Is(err, proposer.ErrNotRun) == errors.Is(err, proposer.ErrOutcomeUnknown) {
			t.Errorf("got %v, want %v and one verdict", err, target)
		}
	}
}

// lossy is a transport that loses one packet in oneIn each way, and sends as many twice.
type lossy struct {
	packet.Transport
	packet.Receiver
	oneIn  int
	random *rand.Rand
}

func withLoss(t *testing.T, oneIn int) proposer.Option {
	transport, err := inprocess.Listen()
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, transport.Close()) })
	return proposer.WithTransport(&lossy{transport, transport.Receivers()[0], oneIn, rand.New(rand.NewPCG(1, 2))})
}

func (l *lossy) Receivers() []packet.Receiver { return []packet.Receiver{l} }
func (l *lossy) Senders() []packet.Sender     { return []packet.Sender{l} }

func (l *lossy) Receive(burst []packet.Packet) (kept int) {
	for _, in := range burst[:l.Receiver.Receive(burst)] {
		if l.random.IntN(l.oneIn) > 0 {
			burst[kept] = in
			kept++
		}
	}
	return kept
}

func (l *lossy) Send(burst []packet.Packet) {
	var sent []packet.Packet
	for _, out := range burst {
		switch l.random.IntN(l.oneIn) {
		case 0:
		case 1:
			sent = append(sent, out, out)
		default:
			sent = append(sent, out)
		}
	}
	l.Transport.Senders()[0].Send(sent)
}

func TestConcurrentCommandsRunExactlyOnceThroughLoss(t *testing.T) {
	const goroutines, each = 16, 40
	ctx, client := dial(t, serve(t, count, 0), withLoss(t, 10), proposer.WithBatch(2))
	name := []byte("counter")
	var replies sync.Map
	var running sync.WaitGroup
	for range goroutines {
		running.Go(func() {
			for i := range each {
				// With no key the command takes every partition, through the extra log.
				reply, err := client.Submit(ctx, name, [][]byte{name}[:min(i%8, 1)]...)
				if _, twice := replies.LoadOrStore(string(reply), true); err != nil || twice {
					t.Errorf("got %q (seen before: %v), %v", reply, twice, err)
					return
				}
			}
		})
	}
	running.Wait()
	if reply, err := client.Submit(ctx, name, name); err != nil || string(reply) != strconv.Itoa(goroutines*each+1) {
		t.Errorf("the counter is at %s, %v", reply, err)
	}
}

func TestCommandsAndRepliesOfEverySizeCrossALossyLink(t *testing.T) {
	text := make([]byte, proposer.MaxCommand)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	for maxValue, sizes := range map[int][]int{96: {0, 1, 58, 59, 66, 67, 120, 121, 5000, 60_000}, 0: {1398, 1399, 100_000, proposer.MaxCommand}} {
		ctx, client := dial(t, serve(t, echo, maxValue), withLoss(t, 50))
		var calls []*proposer.Call
		for _, size := range sizes {
			calls = append(calls, client.Start(ctx, text[:size], nil), client.Start(ctx, text[:min(size, 5000)]))
		}
		for i, size := range sizes {
			for k, want := range [][]byte{text[:size], text[:min(size, 5000)]} {
				if reply, err := calls[2*i+k].Wait(); err != nil || reply == nil || !bytes.Equal(reply, want) {
					t.Errorf("with max_value %d, %d bytes came back as %d, %v", maxValue, len(want), len(reply), err)
				}
			}
		}
	}
}

func TestRefusedCommandsChangeNothing(t *testing.T) {
	config := serve(t, count, 0)
	ctx, client := dial(t, config)
	name, elsewhere := []byte("a"), []byte("b")
	for cluster.PartitionOf(elsewhere, config.Partitions) == cluster.PartitionOf(name, config.Partitions) {
		elsewhere[0]++
	}
	_, err := client.Submit(ctx, name, elsewhere)
	wantError(t, err, proposer.ErrUndeclaredKey, proposer.ErrNotRun)
	_, err = client.Submit(ctx, make([]byte, proposer.MaxCommand+1))
	wantError(t, err, proposer.ErrTooLarge, proposer.ErrNotRun)
	ended, cancel := context.WithCancel(ctx)
	cancel()
	_, err = client.Submit(ended, name, name)
	wantError(t, err, context.Canceled, proposer.ErrNotRun)
	if reply, err := client.Submit(ctx, name, name); err != nil || string(reply) != "1" {
		t.Errorf("the counter is at %s, %v", reply, err)
	}
}

func TestCancellingARunningCommandLeavesItsOutcomeUnknown(t *testing.T) {
	running, release := make(chan struct{}), make(chan struct{})
	ctx, client := dial(t, serve(t, func(_ state.Tx, _, reply []byte) []byte {
		close(running)
		<-release
		return reply
	}, 0))
	defer close(release)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	call := client.Start(ctx, nil, nil)
	select {
	case <-running:
	case <-call.Done():
	}
	cancel()
	_, err := call.Wait()
	wantError(t, err, context.Canceled, proposer.ErrOutcomeUnknown)
}

func openFiles(t *testing.T) int {
	files, err := os.ReadDir("/proc/self/fd")
	testbed.Must(t, err)
	return len(files)
}

// stoppedCluster describes a cluster whose nodes are sockets of the test that never answer.
func stoppedCluster(t *testing.T) *cluster.Config {
	node := func(name string) cluster.Node {
		transport, err := inprocess.Listen()
		testbed.Must(t, err)
		t.Cleanup(func() { testbed.Must(t, transport.Close()) })
		return cluster.Node{Name: name, Address: transport.Addr().AddrPort()}
	}
	config := &cluster.Config{
		ID: 1, Switches: []cluster.Switch{{Node: node("switch"), Leader: true, Acceptors: 3}},
		Replicas: []cluster.Replica{{Node: node("replica")}},
	}
	testbed.Must(t, config.Complete())
	return config
}

func TestCloseFailsPendingCallsAndLeavesNothingBehind(t *testing.T) {
	config := stoppedCluster(t)
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	before := openFiles(t)
	ctx, client := dial(t, config, proposer.WithQueueLimit(1, 0))
	pending := client.Start(ctx, nil)
	_, err := client.Submit(ctx, nil)
	wantError(t, err, proposer.ErrQueueFull, proposer.ErrNotRun)

	testbed.Must(t, client.Close())
	_, err = pending.Wait()
	wantError(t, err, proposer.ErrClosed, proposer.ErrNotRun)
	_, err = client.Submit(ctx, nil)
	wantError(t, err, proposer.ErrClosed, proposer.ErrNotRun)
	if after := openFiles(t); after > before {
		t.Errorf("%d files are open, and were %d", after, before)
	}
}

func TestDialSaysWhatIsWrong(t *testing.T) {
	config := stoppedCluster(t)
	unserved := *config
	unserved.ClientNetworks = nil
	for want, try := range map[string]func() (*proposer.Client, error){
		"cluster.Load":    func() (*proposer.Client, error) { return proposer.Dial(nil) },
		"client_networks": func() (*proposer.Client, error) { return proposer.Dial(&unserved) },
		"negative":        func() (*proposer.Client, error) { return proposer.Dial(config, proposer.WithBatch(-1)) },
		"in use": func() (*proposer.Client, error) {
			return proposer.Dial(config, proposer.WithLocalAddress(config.Replicas[0].Address))
		},
		"IPv4": func() (*proposer.Client, error) {
			return proposer.Dial(config, proposer.WithLocalAddress(netip.MustParseAddrPort("[::1]:0")))
		},
	} {
		if _, err := try(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
