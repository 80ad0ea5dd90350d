// Package packetkeys holds the long-lived keys of a cluster that encrypts its packets, and their files.
//
// The members share one secret. Each client's key is derived from it and the client's id, so members
// need no list of clients, and a client's key reveals neither the secret nor another client's key.
// An edition is one such secret. There are two while the keys are being changed.
package packetkeys

import (
	"crypto/ecdh"
	"encoding/binary"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
)

// Bounds of the key files.
const (
	MaxEditions = 2
	// MaxRevoked bounds the revoked clients of one edition.
	MaxRevoked = 512
)

// Holder is a client's random id, or Member.
type Holder uint64

// Member is the Holder that stands for every switch and replica.
const Member Holder = 0

// The purposes for which an edition's secret is used.
const (
	forHolder   = 'h'
	forExchange = 'x'
)

// Edition is one secret of the members.
type Edition struct {
	Number  uint32   `json:"number"`
	Secret  Key      `json:"secret"`
	Revoked []Holder `json:"revoked,omitempty"`
}

// Shared returns the key that the members share with a holder.
func (g *Edition) Shared(holder Holder) Key {
	var id [8]byte
	binary.BigEndian.PutUint64(id[:], uint64(holder))
	return g.Secret.MAC(forHolder, id[:])
}

// Revokes reports whether the holder's key is refused.
func (g *Edition) Revokes(holder Holder) bool { return slices.Contains(g.Revoked, holder) }

// Private returns the X25519 key by which a member proves that it is one. The shared key would not
// do: whoever has a copy of a client's file could pose as a member to that client.
func (g *Edition) Private() *ecdh.PrivateKey {
	seed := g.Secret.MAC(forExchange, nil)
	private, err := ecdh.X25519().NewPrivateKey(seed[:])
	invariant.Check(err == nil, "X25519 is available, and takes any 32 bytes as a key")
	return private
}

// Members is what every switch and replica has.
type Members struct {
	Cluster uint32 `json:"cluster"`
	// Editions has the newest first.
	Editions []Edition `json:"editions"`
}

// Client is what one holder needs to reach the members.
type Client struct {
	Cluster uint32 `json:"cluster"`
	Name    string `json:"name"`
	ID      Holder `json:"id"`
	// Grants has the newest edition's first.
	Grants []Grant `json:"grants"`
}

// Grant is a holder's part of one edition.
type Grant struct {
	Edition uint32 `json:"edition"`
	Shared  Key    `json:"shared"`
	// Public is the public half of Edition.Private.
	Public Key `json:"public"`
}

// Issue derives a holder's keys, for each edition that has not revoked it.
func (m *Members) Issue(name string, id Holder) *Client {
	client := &Client{Cluster: m.Cluster, Name: name, ID: id}
	for i := range m.Editions {
		if g := &m.Editions[i]; !g.Revokes(id) {
			client.Grants = append(client.Grants, Grant{Edition: g.Number, Shared: g.Shared(id), Public: Key(g.Private().PublicKey().Bytes())})
		}
	}
	return client
}
