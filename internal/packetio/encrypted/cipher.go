package encrypted

import (
	"crypto/aes"
	"crypto/cipher"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
)

const (
	keySize = 32
	// directionKeys is the key material of one direction: for the AEAD, and two keys for its nonces.
	directionKeys = 3 * keySize
)

func newBlock(key []byte) cipher.Block {
	block, err := aes.NewCipher(key[:keySize])
	invariant.Check(err == nil, "AES takes a key of 32 bytes")
	return block
}

func newGCM(key []byte) cipher.AEAD {
	aead, err := cipher.NewGCM(newBlock(key))
	invariant.Check(err == nil, "GCM is available")
	return aead
}

// encrypter encrypts one direction of a channel. It is immutable, so transmit queues share it.
//
// GCM is broken by two different packets with one nonce. A counter would give that when a snapshot of
// a running machine is resumed twice, and so may random numbers, whose generator is in the snapshot
// too. So the nonce is a keyed function of the packet's number and content, as in the SIV modes: a
// universal hash (GMAC), which is never revealed, put through AES. It repeats only where the whole
// packet does, or by a collision of 96 random bits.
type encrypter struct {
	aead, hash cipher.AEAD
	hide       cipher.Block
}

func newEncrypter(keys []byte) encrypter {
	return encrypter{aead: newGCM(keys), hash: newGCM(keys[keySize:]), hide: newBlock(keys[2*keySize:])}
}

var zeroNonce [nonceSize]byte

// encrypt completes data, which has its header and room for the text and the overhead.
func (e *encrypter) encrypt(data, text []byte) {
	end := offsetText + len(text)
	nonce, inPlace := data[headerSize:offsetText], data[offsetText:end]
	clear(nonce)
	copy(inPlace, text)
	digest := e.hash.Seal(data[end:end], zeroNonce[:], nil, data[:end])
	e.hide.Encrypt(digest, digest)
	copy(nonce, digest)
	e.aead.Seal(inPlace[:0], nonce, inPlace, data[:headerSize])
}

// decrypt opens data in place.
func decrypt(aead cipher.AEAD, data []byte) (text []byte, authentic bool) {
	text, err := aead.Open(data[offsetText:offsetText], data[headerSize:offsetText], data[offsetText:], data[:headerSize])
	return text[:len(text):len(text)], err == nil
}
