package packetkeys

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
)

// Key is 256 bits of key material.
type Key [32]byte

// RandomKey returns a new secret.
func RandomKey() (key Key) {
	_, _ = rand.Read(key[:]) // It never fails.
	return key
}

// longestInput bounds what MAC takes.
const longestInput = 128

// MAC returns the HMAC-SHA256 of a purpose and a short input. crypto/hmac allocates for each new key,
// which a stranger could make a node do with every packet.
func (k *Key) MAC(purpose byte, input []byte) Key {
	invariant.Check(len(input) <= longestInput, "the input of a MAC fits its buffer")
	var buffer [sha256.BlockSize + 1 + longestInput]byte
	padded := func(pad byte) []byte {
		block := buffer[:sha256.BlockSize]
		clear(block[copy(block, k[:]):])
		for i := range block {
			block[i] ^= pad
		}
		return block
	}
	inner := sha256.Sum256(append(append(padded(0x36), purpose), input...))
	return sha256.Sum256(append(padded(0x5c), inner[:]...))
}

// MarshalText writes the key in hexadecimal.
func (k Key) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText keeps the text out of its error, since that may be most of a secret.
func (k *Key) UnmarshalText(text []byte) error {
	decoded, err := hex.AppendDecode(nil, text)
	if err != nil || len(decoded) != len(k) {
		return errors.New("a key is not 64 hexadecimal digits")
	}
	*k = Key(decoded)
	return nil
}
