package frame

import "encoding/binary"

const (
	protocolICMP    = 1
	icmpHeaderSize  = 8
	icmpEchoReply   = 0
	icmpEchoRequest = 8
)

// Ping is an ICMP echo request.
type Ping struct {
	From, To uint32
	// message is the whole ICMP message.
	message []byte
}

// Get reads an IPv4 packet for which Datagram.Get has returned NotUDP, and so has checked the header.
// It returns false for anything but a whole and correct echo request.
func (p *Ping) Get(ip []byte) bool {
	p.From, p.To = binary.BigEndian.Uint32(ip[12:]), binary.BigEndian.Uint32(ip[16:])
	p.message = ip[int(ip[0]&0xf)*4 : binary.BigEndian.Uint16(ip[2:])]
	return ip[9] == protocolICMP && binary.BigEndian.Uint16(ip[6:])&fragmentBits == 0 && len(p.message) >= icmpHeaderSize &&
		p.message[0] == icmpEchoRequest && p.message[1] == 0 && sum(p.message) == allOnes
}

// WriteReply puts the whole frame of the answer into buffer, which holds at least the request's frame
// and MinSize bytes, and returns its size. It ignores link's Type.
func (p *Ping) WriteReply(buffer []byte, link Ethernet) int {
	link.Type = TypeIPv4
	start := len(link.append(buffer[:0]))
	ip, message := buffer[start:][:ipSize], buffer[start+ipSize:][:len(p.message)]
	clear(ip)
	ip[0], ip[8], ip[9] = 4<<4|ipSize/4, timeToLive, protocolICMP
	binary.BigEndian.PutUint16(ip[2:], uint16(ipSize+len(message)))
	binary.BigEndian.PutUint16(ip[6:], dontFragment)
	binary.BigEndian.PutUint32(ip[12:], p.To)
	binary.BigEndian.PutUint32(ip[16:], p.From)
	binary.BigEndian.PutUint16(ip[10:], ^sum(ip))
	copy(message, p.message)
	message[0], message[2], message[3] = icmpEchoReply, 0, 0
	binary.BigEndian.PutUint16(message[2:], ^sum(message))
	return pad(buffer, start+ipSize+len(message))
}
