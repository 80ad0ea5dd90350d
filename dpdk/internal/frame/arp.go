package frame

import "encoding/binary"

const (
	arpSize = 28
	// arpPrefix is the hardware type, protocol type and address lengths of IPv4 over Ethernet.
	arpPrefix  = 0x0001_0800_06_04
	arpRequest = 1
	arpReply   = 2
)

// ARP is a request or reply for IPv4 over Ethernet.
type ARP struct {
	Reply                bool
	SenderMAC, TargetMAC MAC
	SenderIP, TargetIP   uint32
}

// Get reads the payload of an ARP frame, or returns false if it is any other kind of ARP or too short.
func (a *ARP) Get(payload []byte) bool {
	if len(payload) < arpSize {
		return false
	}
	head := binary.BigEndian.Uint64(payload)
	operation := uint16(head)
	a.Reply = operation == arpReply
	a.SenderMAC, a.SenderIP = MACFrom(payload[8:]), binary.BigEndian.Uint32(payload[14:])
	a.TargetMAC, a.TargetIP = MACFrom(payload[18:]), binary.BigEndian.Uint32(payload[24:])
	return head>>16 == arpPrefix && (a.Reply || operation == arpRequest)
}

// Write puts the whole frame into buffer, which holds at least MinSize bytes, and returns its size.
func (a *ARP) Write(buffer []byte, to MAC, vlan uint16) int {
	operation := uint64(arpRequest)
	if a.Reply {
		operation = arpReply
	}
	b := Ethernet{To: to, From: a.SenderMAC, VLAN: vlan, Type: TypeARP}.append(buffer[:0])
	b = binary.BigEndian.AppendUint64(b, arpPrefix<<16|operation)
	b = binary.BigEndian.AppendUint32(a.SenderMAC.Append(b), a.SenderIP)
	b = binary.BigEndian.AppendUint32(a.TargetMAC.Append(b), a.TargetIP)
	return pad(buffer, len(b))
}
