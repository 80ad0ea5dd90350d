package datadir

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
)

const (
	stampFile = "stamp.json"
	// spareFile is a second copy of the stamp. It proves whose directory this is when something has
	// happened to the first alone, while a directory that was swapped has two stamps of another owner.
	spareFile    = "stamp.spare"
	stampVersion = 1
)

// owner says whose data a directory holds.
type owner struct {
	Cluster uint32 `json:"cluster"`
	Node    string `json:"node"`
	// Holds is "votes", "data_dir", "extra log" or "partition N".
	Holds string `json:"holds"`
}

func (o owner) String() string {
	return fmt.Sprintf("%q of %q in cluster %d", o.Holds, o.Node, o.Cluster)
}

// stamp is the file that marks a directory as its owner's.
type stamp struct {
	Version int `json:"version"`
	owner
	// Fixed has the settings that the data was written with; see fixedSettings.
	Fixed map[string]string `json:"fixed"`
	// Volume is a shard's random name, and Volumes the data directory's list of its shards' names.
	// They tell a shard from the disk that it replaced, whose data is older than the replica said.
	Volume  string   `json:"volume,omitempty"`
	Volumes []string `json:"volumes,omitempty"`
	// InUse, in a data directory, says that the identity record has been written.
	InUse bool `json:"in_use,omitempty"`
}

// fixedSettings returns, by their keys in the cluster file, the settings that stored data depends on.
// Other members would make other majorities, and after a spell in wal mode a vote log would be stale.
func fixedSettings(c *cluster.Config) map[string]string {
	table := members.New(c)
	return map[string]string{
		"app": c.App, "durability": string(c.Durability), "partitions": fmt.Sprint(c.Partitions),
		"ring_size": fmt.Sprint(c.RingSize), "max_value": fmt.Sprint(c.MaxValue), "first_instance": fmt.Sprint(c.FirstInstance),
		"acceptors": strings.Join(table.AcceptorNames, " "), "replica": strings.Join(table.ReplicaNames, " "),
	}
}

// A stamp's last field is the CRC-32C of the text before it, in every version from now on. The first
// release ignores that field, and writes stamps without it.
const checksumField = ",\n  \"checksum\": "

func withChecksum(fields []byte) []byte {
	return fmt.Appendf(slices.Clip(fields), "%s%d\n}\n", checksumField, crc32.Checksum(fields, crc32.MakeTable(crc32.Castagnoli)))
}

func (s *stamp) encode() ([]byte, error) {
	text, err := json.MarshalIndent(s, "", "  ")
	return withChecksum(bytes.TrimSuffix(text, []byte("\n}"))), err
}

// decodeStamp returns the zero stamp for text that is damaged. Of a newer one only the version is right.
func decodeStamp(text []byte) stamp {
	if end := bytes.LastIndex(text, []byte(checksumField)); end >= 0 && !bytes.Equal(text, withChecksum(text[:end])) {
		return stamp{}
	}
	// A field of another type is an error, but still leaves the version to be read.
	var found stamp
	if err := json.Unmarshal(text, &found); found.Version < 1 || (err != nil && found.Version <= stampVersion) {
		return stamp{}
	}
	return found
}

// stampCopy is one of a directory's two stamp files, as it was found.
type stampCopy struct {
	path string
	// text is nil for a missing file.
	text []byte
	stamp
}

func readCopy(path string) (stampCopy, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return stampCopy{path: path}, nil
	}
	found := stampCopy{path: path, text: text, stamp: decodeStamp(text)}
	if err == nil && found.Version > stampVersion {
		err = fmt.Errorf("%s has format version %d and this ppaxos reads %d: upgrade ppaxos", path, found.Version, stampVersion)
	}
	return found, err
}

func (c *stampCopy) sound() bool { return c.Version != 0 }

// names reports whether the text, damaged though it may be, still has the lines that name an owner.
func (c *stampCopy) names(o owner) bool {
	lines, err := json.MarshalIndent(o, "", "  ")
	return err == nil && bytes.Contains(c.text, append(bytes.Trim(lines, "{}\n"), ','))
}

// fault says what is wrong with a copy that should hold want, or nothing if no more than its form is old.
func (c *stampCopy) fault(want *stamp) string {
	switch {
	case c.text == nil:
		return "was missing"
	case !c.sound():
		return "was damaged"
	case c.owner != want.owner:
		return fmt.Sprintf("was that of %v", c.owner)
	case c.Volume != want.Volume || !slices.Equal(c.Volumes, want.Volumes) || c.InUse != want.InUse:
		return "was out of date"
	}
	return ""
}
