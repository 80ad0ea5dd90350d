package frame

import "encoding/binary"

// Repeat recognises frames whose headers are, byte for byte, those of one that has been checked. Such
// a frame needs no parsing, unless it has a UDP checksum. The zero Repeat recognises nothing.
type Repeat struct {
	// The first five words of the headers and their last word cover all 42 or 46 bytes.
	first [5]uint64
	last  uint64
	// The payload lies from start to end.
	start, end int
}

// Remember takes the headers of a frame from which Datagram.Get has read a payload of the given size.
func (r *Repeat) Remember(frame []byte, payloadSize int) {
	var link Ethernet
	ip, _ := link.Get(frame)
	// An IP packet with options, or with bytes after its datagram, is longer than this.
	plain := int(binary.BigEndian.Uint16(ip[2:])) == IPAndUDPSize+payloadSize
	if !plain || binary.BigEndian.Uint16(ip[IPAndUDPSize-2:]) != 0 {
		r.end = 0
		return
	}
	r.start = len(frame) - len(ip) + IPAndUDPSize
	r.end = r.start + payloadSize
	for i := range r.first {
		r.first[i] = word(frame[8*i:])
	}
	r.last = word(frame[r.start-8:])
}

// Payload returns the UDP payload of a frame with the remembered headers, and nil for any other.
func (r *Repeat) Payload(frame []byte) []byte {
	if r.end == 0 || len(frame) < r.end {
		return nil
	}
	head := (*[40]byte)(frame)
	differences := (word(head[0:]) ^ r.first[0]) | (word(head[8:]) ^ r.first[1]) | (word(head[16:]) ^ r.first[2]) |
		(word(head[24:]) ^ r.first[3]) | (word(head[32:]) ^ r.first[4]) | (word(frame[r.start-8:]) ^ r.last)
	if differences != 0 {
		return nil
	}
	return frame[r.start:r.end:r.end]
}

func word(b []byte) uint64 { return binary.LittleEndian.Uint64(b) }
