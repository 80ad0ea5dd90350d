package frame

import (
	"encoding/binary"
	"math/bits"
)

// allOnes is what data with a correct Internet checksum sums to.
const allOnes = 0xffff

// sum returns the ones' complement sum of data's big-endian 16-bit words. It adds little-endian
// 64-bit words and swaps the result, which gives the same sum.
func sum(data []byte) uint16 {
	var total, carry uint64
	for ; len(data) >= 32; data = data[32:] {
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data), 0)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[8:]), carry)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[16:]), carry)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[24:]), carry)
		total, carry = bits.Add64(total, 0, carry)
		total += carry
	}
	total = total>>32 + total&0xffffffff
	for ; len(data) >= 4; data = data[4:] {
		total += uint64(binary.LittleEndian.Uint32(data))
	}
	for i, octet := range data {
		total += uint64(octet) << (8 * i)
	}
	return bits.ReverseBytes16(fold(total))
}

// fold reduces a sum of words to 16 bits, carrying around the end.
func fold(total uint64) uint16 {
	half := (total + bits.RotateLeft64(total, 32)) >> 32
	return uint16((uint32(half) + bits.RotateLeft32(uint32(half), 16)) >> 16)
}
