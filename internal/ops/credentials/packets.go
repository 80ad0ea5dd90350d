package credentials

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

const (
	// clientsDir has a key file for each client, and is the only record of them.
	clientsDir = "clients"
	keySuffix  = ".key"
	// OperatorClient names the client whose key is also the directory's own.
	OperatorClient = "operator"
)

// ClientKeyFile names a client's file in the directory that issued it.
func ClientKeyFile(name string) string { return filepath.Join(clientsDir, name+keySuffix) }

var clientName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,62}$`)

// PacketKeys issues, revokes and changes the keys with which a cluster encrypts its packets. Each
// change writes the members' file first, and Sync derives the others, so an interrupted one is
// finished by the next.
type PacketKeys struct {
	dir     string
	members *packetkeys.Members
}

// OpenPacketKeys loads the keys in a credentials directory, after making them if it has none.
func OpenPacketKeys(dir string, cluster uint32) (*PacketKeys, error) {
	path := filepath.Join(dir, packetkeys.MembersFile)
	if exists(dir, packetkeys.MembersFile) {
		members, err := packetkeys.LoadMembers(path, cluster)
		return &PacketKeys{dir, members}, err
	}
	if exists(dir, packetkeys.ClientFile) {
		return nil, fmt.Errorf("issuing keys needs %s: copy it from any host", path)
	}
	first := packetkeys.Edition{Number: 1, Secret: packetkeys.RandomKey()}
	k := &PacketKeys{dir, &packetkeys.Members{Cluster: cluster, Editions: []packetkeys.Edition{first}}}
	return k, k.write(packetkeys.MembersFile, k.members)
}

func generatePacketKeys(dir string, cluster uint32) error {
	keys, err := OpenPacketKeys(dir, cluster)
	if err != nil {
		return err
	}
	return keys.Sync()
}

func (k *PacketKeys) write(file string, content any) error {
	text, err := json.Marshal(content)
	if err != nil {
		return err
	}
	path := filepath.Join(k.dir, file)
	if err := durable.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return durable.WriteFile(path, append(text, '\n'), 0o600)
}

func (k *PacketKeys) load(name string) (*packetkeys.Client, error) {
	return packetkeys.LoadClient(filepath.Join(k.dir, ClientKeyFile(name)), k.members.Cluster)
}

// Editions returns the numbers of the editions in use, the newest first.
func (k *PacketKeys) Editions() (numbers []uint32) {
	for _, g := range k.members.Editions {
		numbers = append(numbers, g.Number)
	}
	return numbers
}

// Clients returns the names that have a key, in order.
func (k *PacketKeys) Clients() (names []string, err error) {
	files, err := os.ReadDir(filepath.Join(k.dir, clientsDir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, file := range files {
		if name, isKey := strings.CutSuffix(file.Name(), keySuffix); isKey && clientName.MatchString(name) {
			names = append(names, name)
		}
	}
	return names, err
}

// Has reports whether a client has a key.
func (k *PacketKeys) Has(name string) bool {
	return clientName.MatchString(name) && exists(k.dir, ClientKeyFile(name))
}

// Issue makes the key of a new client.
func (k *PacketKeys) Issue(name string) error {
	if !clientName.MatchString(name) {
		return fmt.Errorf(`%.80q cannot name a client: use up to 63 of a-z, 0-9, ".", "-" and "_", starting with a letter or digit`, name)
	}
	if k.Has(name) {
		return fmt.Errorf("%s has a key already: choose another name, or revoke that key first", name)
	}
	random := packetkeys.RandomKey()
	id := packetkeys.Holder(binary.BigEndian.Uint64(random[:]) | 1)
	return k.write(ClientKeyFile(name), k.members.Issue(name, id))
}

// Revoke has the members refuse a client's key, once they start with the new file.
func (k *PacketKeys) Revoke(name string) error {
	if !k.Has(name) {
		return fmt.Errorf("no client named %.80q has a key: see `ppaxos keys list`", name)
	}
	client, err := k.load(name)
	if err != nil {
		return err
	}
	for i := range k.members.Editions {
		g := &k.members.Editions[i]
		if !g.Revokes(client.ID) {
			g.Revoked = append(g.Revoked, client.ID)
		}
		if len(g.Revoked) > packetkeys.MaxRevoked {
			return fmt.Errorf("%d keys are revoked, which is the most: `ppaxos keys rotate` and `retire` empty the list", packetkeys.MaxRevoked)
		}
	}
	return k.save()
}

// Rotate adds an edition beside the present one.
func (k *PacketKeys) Rotate() error {
	if len(k.members.Editions) == packetkeys.MaxEditions {
		return errors.New("a change of keys is under way: once every host and client has the new ones, run `ppaxos keys retire`")
	}
	// This removes the file of any revoked client, which would otherwise get a key of the new edition.
	if err := k.Sync(); err != nil {
		return err
	}
	next := packetkeys.Edition{Number: k.members.Editions[0].Number + 1, Secret: packetkeys.RandomKey()}
	k.members.Editions = slices.Insert(k.members.Editions, 0, next)
	return k.save()
}

// Retire removes the older edition.
func (k *PacketKeys) Retire() error {
	if len(k.members.Editions) == 1 {
		return errors.New("there are no old keys: `ppaxos keys rotate` starts a change")
	}
	k.members.Editions = k.members.Editions[:1]
	return k.save()
}

func (k *PacketKeys) save() error {
	if err := k.write(packetkeys.MembersFile, k.members); err != nil {
		return err
	}
	return k.Sync()
}

// Sync brings the clients' files in line with the members', and sees that the operator has a key.
func (k *PacketKeys) Sync() error {
	names, err := k.Clients()
	for i := 0; err == nil && i < len(names); i++ {
		err = k.syncClient(names[i])
	}
	if err == nil && !k.Has(OperatorClient) {
		err = k.Issue(OperatorClient)
	}
	if err != nil {
		return err
	}
	operator, err := k.load(OperatorClient)
	if err != nil {
		return err
	}
	return k.write(packetkeys.ClientFile, operator)
}

func (k *PacketKeys) syncClient(name string) error {
	stored, err := k.load(name)
	if err != nil {
		return err
	}
	switch due := k.members.Issue(name, stored.ID); {
	case len(due.Grants) < len(k.members.Editions):
		return os.Remove(filepath.Join(k.dir, ClientKeyFile(name)))
	case !slices.Equal(due.Grants, stored.Grants):
		return k.write(ClientKeyFile(name), due)
	}
	return nil
}
