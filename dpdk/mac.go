//go:build cgo

package dpdk

import (
	"fmt"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
)

// addressFilter is the part of a device that decides which frames it takes.
type addressFilter interface {
	SetMAC(mac [6]byte) error
	Promiscuous() error
}

// listenAs makes a device whose address is own take the frames for wanted. Promiscuous mode is the last
// resort: ena and gve have none (see their eth_dev_ops), and a virtual function may silently be denied it.
func listenAs(device addressFilter, own, wanted frame.MAC, mayChangeMAC bool) error {
	if wanted == own {
		return nil
	}
	if mayChangeMAC && device.SetMAC([6]byte(wanted.Append(nil))) == nil {
		return nil
	}
	if err := device.Promiscuous(); err != nil {
		return fmt.Errorf("it takes neither the node's mac, %v, nor promiscuous mode (%w): set mac to its own, %v, or leave mac out",
			wanted, err, own)
	}
	return nil
}
