//go:build cgo

package dpdk

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/ealargs"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// controlMessage returns a memif control message that starts with the given 16-bit words.
func controlMessage(words ...uint16) []byte {
	message := make([]byte, 128)
	for i, word := range words {
		binary.LittleEndian.PutUint16(message[2*i:], word)
	}
	return message
}

func awaitLog(t *testing.T, logs *observer.ObservedLogs, want string) {
	t.Helper()
	var seen string
	testbed.Eventually(t, "a log line with "+want, func() error {
		if seen += fmt.Sprint(logs.TakeAll()); !strings.Contains(seen, want) {
			return fmt.Errorf("the log has %s", seen)
		}
		return nil
	})
}

func TestAMisconfiguredOrDyingClientLeavesTheServerUsable(t *testing.T) {
	config := newNodes(t, 2)
	join(config, 0, 1, true)
	core, logs := observer.New(zap.WarnLevel)
	server := openNode(t, config, 0, Options{Log: zap.New(core)})
	serveEcho(t, server, 0)
	address := &net.UnixAddr{Name: "@" + ealargs.ParseDevice(config.Clients[0].Ports[0].Device).Get("socket", "")}
	memory, err := unix.MemfdCreate("test", unix.MFD_CLOEXEC)
	testbed.Must(t, err)
	defer func() { testbed.Must(t, unix.Close(memory)) }()
	testbed.Must(t, unix.Ftruncate(memory, 4096))
	doorbell, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	testbed.Must(t, err)
	defer func() { testbed.Must(t, unix.Close(doorbell)) }()

	type step struct{ message, control []byte }
	const kindInit, kindAddRegion, kindAddRing, kindConnect, version = 3, 4, 5, 6, 0x0200
	greet, region := step{message: controlMessage(kindInit, version)}, step{controlMessage(kindAddRegion, 0, 4096), unix.UnixRights(memory)}
	ringAt := func(offset uint16) step {
		return step{controlMessage(kindAddRing, 1, 0, 0, offset), unix.UnixRights(doorbell)}
	}
	ringOf := func(bits uint16) step {
		return step{controlMessage(kindAddRing, 1, 0, 0, 0, 0, bits), unix.UnixRights(doorbell)}
	}
	for _, c := range []struct {
		steps []step
		want  string
	}{
		{[]step{{message: []byte("hello")}}, "has 5 bytes"},
		{[]step{{message: controlMessage(kindInit, version, 9)}}, "ID not found"},
		{[]step{greet, {message: controlMessage(kindConnect)}}, "a ring in each direction"},
		{[]step{greet, {message: region.message}}, "without its descriptor"},
		{[]step{greet, region, ringAt(4092)}, "outside its memory"},
		{[]step{greet, region, ringOf(16)}, "larger than its counters allow"},
		{[]step{greet, region, ringOf(8)}, "outside its memory"},
		{[]step{greet, region, ringAt(0), ringAt(256)}, "several queues"},
		{[]step{greet, region, ringAt(0)}, "EOF"},
	} {
		conn, err := net.DialUnix("unixpacket", nil, address)
		testbed.Must(t, err)
		testbed.Must(t, conn.SetDeadline(time.Now().Add(testbed.Patience)))
		for _, step := range c.steps {
			_, err := conn.Read(make([]byte, 128))
			testbed.Must(t, err)
			_, _, err = conn.WriteMsgUnix(step.message, step.control, nil)
			testbed.Must(t, err)
		}
		testbed.Must(t, conn.CloseWrite())
		_, _ = io.Copy(io.Discard, conn)
		testbed.Must(t, conn.Close())
		awaitLog(t, logs, c.want)
	}

	// A client that dies before the first message makes DPDK's own listener stop the process.
	for range 20 {
		conn, err := net.DialUnix("unixpacket", nil, address)
		testbed.Must(t, err)
		testbed.Must(t, conn.Close())
	}

	const nobody = 65534
	dialled := make(chan error)
	go func() {
		// The raw call changes the user of this thread alone, which ends with the goroutine.
		runtime.LockOSThread()
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, ^uintptr(0), nobody, ^uintptr(0)); errno != 0 {
			dialled <- os.NewSyscallError("setresuid", errno)
			return
		}
		conn, err := net.DialUnix("unixpacket", nil, address)
		if err == nil {
			err = conn.Close()
		}
		_, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, ^uintptr(0), 0, ^uintptr(0))
		dialled <- err
	}()
	testbed.Must(t, <-dialled)
	awaitLog(t, logs, "runs as user 65534")

	ping(t, openNode(t, config, 1, Options{}), server.Addr())
}
