package packetkeys

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/base/secretfile"
)

// The files in a credentials directory.
const (
	MembersFile = "members.key"
	ClientFile  = "client.key"
)

// LoadMembers reads the members' keys of the cluster with the given id.
func LoadMembers(path string, cluster uint32) (*Members, error) {
	members := &Members{}
	return members, load(path, cluster, members)
}

// LoadClient reads a client's keys for the cluster with the given id.
func LoadClient(path string, cluster uint32) (*Client, error) {
	client := &Client{}
	return client, load(path, cluster, client)
}

type keyFile interface{ check(cluster uint32) error }

func load(path string, cluster uint32, into keyFile) error {
	text, err := secretfile.Read(path)
	if err != nil {
		return fmt.Errorf("the cluster encrypts its packets: %w", err)
	}
	if err := parse(text, cluster, into); err != nil {
		return fmt.Errorf("%s cannot be used (%w): %s", path, err, secretfile.CopyAdvice)
	}
	return nil
}

func parse(text []byte, cluster uint32, into keyFile) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return err
	}
	return into.check(cluster)
}

func (m *Members) check(cluster uint32) error {
	if slices.ContainsFunc(m.Editions, func(g Edition) bool { return g.Secret == Key{} }) {
		return errors.New("a secret is missing")
	}
	return checkShape(m.Cluster, cluster, len(m.Editions))
}

func (c *Client) check(cluster uint32) error {
	if c.ID == Member || slices.ContainsFunc(c.Grants, func(g Grant) bool { return g.Shared == Key{} || g.Public == Key{} }) {
		return errors.New("the id or a key is missing")
	}
	return checkShape(c.Cluster, cluster, len(c.Grants))
}

func checkShape(stated, cluster uint32, editions int) error {
	if stated != cluster {
		return fmt.Errorf("it belongs to cluster %d, and this is %d", stated, cluster)
	}
	if editions < 1 || editions > MaxEditions {
		return fmt.Errorf("it has %d editions of keys, not 1 to %d", editions, MaxEditions)
	}
	return nil
}
