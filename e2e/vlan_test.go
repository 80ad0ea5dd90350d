package e2e

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// startAccessPort does what a VLAN switch does between an untagged port and a trunk, so that the test
// needs no 802.1Q support in the kernel. Frames from the trunk pass only with the right tag. It writes
// the trunk's traffic to a pcapng file, which is complete after stop.
func startAccessPort(t *testing.T, netns *testbed.Netns, accessDevice, trunkDevice string, vlan uint16, capture string) (stop func()) {
	access, trunk := openRawSocket(netns, accessDevice), openRawSocket(netns, trunkDevice)
	file, err := os.Create(capture)
	testbed.Must(t, err)
	writer, err := pcapgo.NewNgWriter(file, layers.LinkTypeEthernet)
	testbed.Must(t, err)
	var recording sync.Mutex
	relay := func(from, to *os.File, wantVLAN uint16) {
		for {
			untagged, gotVLAN, err := readRawFrame(from)
			if err != nil {
				return
			}
			if gotVLAN != wantVLAN {
				continue
			}
			tagged := slices.Insert(slices.Clone(untagged), 12, 0x81, 0x00, byte(vlan>>8), byte(vlan))
			recording.Lock()
			info := gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: len(tagged), Length: len(tagged)}
			if err := writer.WritePacket(info, tagged); err != nil {
				t.Error(err)
			}
			recording.Unlock()
			// A frame that cannot be written is a loss, which the cluster has to cope with.
			if to == trunk {
				_, _ = to.Write(tagged)
			} else {
				_, _ = to.Write(untagged)
			}
		}
	}
	var relays sync.WaitGroup
	relays.Go(func() { relay(access, trunk, 0) })
	relays.Go(func() { relay(trunk, access, vlan) })
	stop = sync.OnceFunc(func() {
		closed := errors.Join(access.Close(), trunk.Close())
		relays.Wait()
		testbed.Must(t, errors.Join(closed, writer.Flush(), file.Close()))
	})
	t.Cleanup(stop)
	return stop
}

// openRawSocket returns a packet socket on a device of a namespace.
func openRawSocket(netns *testbed.Netns, device string) (socket *os.File) {
	netns.Do(func() error {
		link, err := net.InterfaceByName(device)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		socket = os.NewFile(uintptr(fd), device)
		everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: link.Index}))
	})
	return socket
}

// readRawFrame returns a frame and its VLAN. The kernel takes the tag off and reports it beside the frame.
func readRawFrame(socket *os.File) (frame []byte, vlan uint16, err error) {
	conn, err := socket.SyscallConn()
	if err != nil {
		return nil, 0, err
	}
	frame, control := make([]byte, 2048), make([]byte, 64)
	var size int
	var readErr error
	err = conn.Read(func(fd uintptr) bool {
		size, _, _, _, readErr = unix.Recvmsg(int(fd), frame, control, 0)
		return !errors.Is(readErr, unix.EAGAIN)
	})
	if err = errors.Join(err, readErr); err != nil {
		return nil, 0, err
	}
	var beside unix.TpacketAuxdata
	_, err = binary.Decode(control[unix.CmsgLen(0):], binary.NativeEndian, &beside)
	return frame[:size], beside.Vlan_tci & 0xfff, err
}
