package cluster

import "cmp"

// Encryption says whether packets are encrypted and authenticated. The zero value means off, so that
// Marshal writes a file that the first release reads.
type Encryption string

// The encryption settings.
const (
	EncryptionOff Encryption = "off"
	// EncryptionOptional encrypts where the peer can, and takes plain packets too. It protects nothing:
	// it is the step by which a running cluster gets from off to required.
	EncryptionOptional Encryption = "optional"
	// EncryptionRequired sends and takes no plain packet.
	EncryptionRequired Encryption = "required"
)

// Encrypts reports whether nodes and clients need keys for their packets.
func (c *Config) Encrypts() bool { return cmp.Or(c.Encryption, EncryptionOff) != EncryptionOff }

func (k *checker) encryption() {
	c := k.config
	oneOf(k, "encryption", cmp.Or(c.Encryption, EncryptionOff), EncryptionOff, EncryptionOptional, EncryptionRequired)
	if c.Encrypts() && c.hasP4() {
		k.add("encryption", "a P4 switch reads and rewrites packets, and cannot decrypt or authenticate them: "+
			"remove encryption, or use only software switches")
	}
}
