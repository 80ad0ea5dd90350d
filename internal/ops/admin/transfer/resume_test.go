package transfer

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/client"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/admintest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// fakeCut writes its data in frames, and counts what is done with it.
type fakeCut struct {
	data []byte
	// failure, unless nil, takes the place of the second half.
	failure        error
	runs, releases atomic.Int32
}

func newFakeCut(size int) *fakeCut {
	cut := &fakeCut{data: make([]byte, size)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(cut.data)
	return cut
}

func (c *fakeCut) WriteTo(to io.Writer) (written int64, err error) {
	c.runs.Add(1)
	for frame := range slices.Chunk(c.data, 10_000) {
		if c.failure != nil && written >= int64(len(c.data)/2) {
			return written, c.failure
		}
		if _, err := to.Write(frame); err != nil {
			return written, err
		}
		written += int64(len(frame))
	}
	return written, nil
}

func (c *fakeCut) Release() { c.releases.Add(1) }

func (c *fakeCut) awaitRelease(t *testing.T) {
	t.Helper()
	testbed.Eventually(t, "the cut's release", func() error {
		if releases := c.releases.Load(); releases != 1 {
			return fmt.Errorf("it was released %d times", releases)
		}
		return nil
	})
}

// installer reads a stream as the engine does.
type installer struct {
	got bytes.Buffer
	// midway, unless nil, runs after the first bytes.
	midway func()
}

func (*installer) CheckpointRequest() []byte { return nil }

func (i *installer) Install(stream io.Reader) error {
	if _, err := io.CopyN(&i.got, stream, 1000); err != nil {
		return err
	}
	if i.midway != nil {
		i.midway()
	}
	_, err := io.Copy(&i.got, stream)
	return err
}

// link is r0 serving checkpoints, and r1 fetching them over connections that break.
type link struct {
	outgoing *outgoing
	server   *server.Server
	fetcher  *Fetcher
}

// newLink ends each connection after it has carried limit bytes to the receiver. What else the sender
// had written is lost, as it is in the buffers of a real network.
func newLink(t *testing.T, limit int64, serve func(*outgoing, http.ResponseWriter, *http.Request) error) *link {
	config := admintest.Cluster(t)
	l := &link{server: server.New(server.Options{Cluster: config, Name: "r0"}, nil)}
	l.outgoing = newOutgoing(l.server)
	l.server.Handle("POST /v1/checkpoint", readers, func(w http.ResponseWriter, r *http.Request) error { return serve(l.outgoing, w, r) })
	_, err := l.server.Listen(&config.Replicas[0].Node)
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, l.server.Close()) })

	proxy, err := net.Listen("tcp4", "127.0.0.1:0")
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, proxy.Close()) })
	go func() {
		for near, err := proxy.Accept(); err == nil; near, err = proxy.Accept() {
			go relay(near, config.Replicas[0].Admin.String(), limit)
		}
	}()
	seen := *config
	seen.Replicas = slices.Clone(config.Replicas)
	seen.Replicas[0].Admin = netip.MustParseAddrPort(proxy.Addr().String())
	l.fetcher = &Fetcher{Cluster: &seen, Name: "r1", Log: zap.NewNop()}
	return l
}

func relay(near net.Conn, to string, limit int64) {
	defer func() { _ = near.Close() }()
	far, err := net.Dial("tcp4", to)
	if err != nil {
		return
	}
	defer func() { _ = far.Close() }()
	go func() { _, _ = io.Copy(far, near) }()
	_, _ = io.CopyN(near, far, limit)
}

func serving(cut *fakeCut) func(*outgoing, http.ResponseWriter, *http.Request) error {
	return func(o *outgoing, w http.ResponseWriter, r *http.Request) error {
		return o.answer(w, r, cut, uint64(len(cut.data)))
	}
}

func TestATransferGoesOnWhereItsConnectionBroke(t *testing.T) {
	cut := newFakeCut(1 << 20)
	l := newLink(t, 200<<10, serving(cut))
	var midway *status.Fetch
	into := &installer{midway: func() { midway = l.fetcher.Current() }}
	testbed.Must(t, l.fetcher.Fetch(t.Context(), "r0", into))
	if !bytes.Equal(into.got.Bytes(), cut.data) || cut.runs.Load() != 1 {
		t.Errorf("got %d bytes of %d, from %d readings of the cut", into.got.Len(), len(cut.data), cut.runs.Load())
	}
	if want := (status.Fetch{From: "r0", Bytes: progress.Bytes{Done: 1000, Total: 1 << 20}}); *midway != want || l.fetcher.Current() != nil {
		t.Errorf("the progress was %+v and is %+v", midway, l.fetcher.Current())
	}
	cut.awaitRelease(t)
}

func TestTheReceiverLearnsWhyTheSenderCannotGoOn(t *testing.T) {
	cut := newFakeCut(100_000)
	cut.failure = fmt.Errorf("000042.sst is cut short: %w", io.EOF)
	err := newLink(t, math.MaxInt64, serving(cut)).fetcher.Fetch(t.Context(), "r0", &installer{})
	admintest.ExpectError(t, err, "checkpoint from r0: 000042.sst is cut short")
	cut.awaitRelease(t)
}

func TestAnIdleCutExpires(t *testing.T) {
	cut := newFakeCut(1 << 20)
	l := newLink(t, 20<<10, serving(cut))
	l.outgoing.keepFor = time.Millisecond
	err := l.fetcher.Fetch(t.Context(), "r0", &installer{midway: func() { cut.awaitRelease(t) }})
	admintest.ExpectError(t, err, "no longer keeps that transfer")
}

func TestEitherEndMayBeTooOldToResume(t *testing.T) {
	cut := newFakeCut(100_000)
	oldSender := func(_ *outgoing, w http.ResponseWriter, _ *http.Request) error {
		_, _ = cut.WriteTo(w)
		return nil
	}
	into := &installer{}
	if err := newLink(t, math.MaxInt64, oldSender).fetcher.Fetch(t.Context(), "r0", into); err != nil || !bytes.Equal(into.got.Bytes(), cut.data) {
		t.Errorf("from an old sender: %d bytes, %v", into.got.Len(), err)
	}
	if err := newLink(t, 50_000, oldSender).fetcher.Fetch(t.Context(), "r0", &installer{}); err == nil {
		t.Error("half a stream passed for a whole one")
	}

	l := newLink(t, math.MaxInt64, serving(cut))
	l.outgoing.keepFor = time.Hour
	oldReceiver, err := client.New(l.fetcher.Cluster, credentials.NodeFile("r1"))
	testbed.Must(t, err)
	defer oldReceiver.Close()
	answer, err := oldReceiver.Open(t.Context(), http.MethodPost, "r0", "/v1/checkpoint", nil)
	testbed.Must(t, err)
	if got, err := io.ReadAll(answer); errors.Join(err, answer.Close()) != nil || !bytes.Equal(got, cut.data) {
		t.Errorf("to an old receiver: %d bytes, %v", len(got), err)
	}
	cut.awaitRelease(t)
}

func TestIdleTransfersMakeRoomAndBusyOnesDoNot(t *testing.T) {
	o := newLink(t, math.MaxInt64, nil).outgoing
	cuts, finish := make([]*fakeCut, maxCuts), make([]func(), maxCuts)
	for i := range cuts {
		cuts[i] = newFakeCut(1)
		id, err := o.keep(cuts[i])
		testbed.Must(t, err)
		_, finish[i] = o.takeOver(id, func(error) {})
	}
	refused := newFakeCut(1)
	_, err := o.keep(refused)
	admintest.ExpectError(t, err, "too many")
	refused.awaitRelease(t)

	finish[3]()
	_, err = o.keep(newFakeCut(1))
	testbed.Must(t, err)
	cuts[3].awaitRelease(t)
	o.close()
	for _, cut := range cuts {
		cut.awaitRelease(t)
	}
}

func TestAReplayGoesBackAsFarAsAsked(t *testing.T) {
	cut := newFakeCut(200_000)
	r := replay{write: cut.WriteTo, remember: 30_000}
	defer r.close()
	for _, step := range []struct {
		offset int64
		runs   int32
	}{{0, 1}, {95_001, 1}, {70_000, 1}, {199_999, 1}, {12_345, 2}, {0, 2}} {
		piece, err := r.from(t.Context(), step.offset)
		if err != nil || len(piece) == 0 || !bytes.HasPrefix(cut.data[step.offset:], piece) || cut.runs.Load() != step.runs {
			t.Fatalf("from %d: %d bytes, %v, in run %d", step.offset, len(piece), err, cut.runs.Load())
		}
	}
	if _, err := r.from(t.Context(), 200_000); err != io.EOF {
		t.Errorf("at the end: %v", err)
	}
	_, err := r.from(t.Context(), 200_001)
	admintest.ExpectError(t, err, "cannot go on from 200001")
}

func TestOnlyThoseWhoMayHaveDataResume(t *testing.T) {
	l := newLink(t, math.MaxInt64, nil)
	id, err := l.outgoing.keep(newFakeCut(10))
	testbed.Must(t, err)
	for _, test := range []struct{ file, query, want string }{
		{credentials.MonitorFile, "?offset=0", "this needs one of the roles"},
		{credentials.NodeFile("s0"), "?offset=0", "this needs one of the roles"},
		{credentials.OperatorFile, "?offset=-1", "offset is the number of bytes"},
		{credentials.OperatorFile, "?offset=11", "the stream has 10 bytes"},
	} {
		asker, err := client.New(l.fetcher.Cluster, test.file)
		testbed.Must(t, err)
		_, err = asker.Get(t.Context(), "r0", "/v1/transfers/"+id+test.query)
		admintest.ExpectError(t, err, test.want)
		asker.Close()
	}
}
