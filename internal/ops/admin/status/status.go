// Package status is what a node says of itself, as its server sends it and its clients read it.
package status

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
)

// Node is what one node says of itself.
type Node struct {
	Name string `json:"name"`
	// Settings sums up what all nodes must agree on in the cluster file.
	Settings string `json:"settings"`
	// Version is empty in the first release, which knows neither of the next two fields.
	Version string `json:"version,omitempty"`
	// CertificateExpires is the earlier of the node's own date and the authority's.
	CertificateExpires time.Time   `json:"certificate_expires,omitzero"`
	Directories        []Directory `json:"directories,omitempty"`
	// Fault is the error that keeps the node from working.
	Fault string `json:"fault,omitempty"`
	// Waiting says why a node without a fault is not ready.
	Waiting string   `json:"waiting,omitempty"`
	Replica *Replica `json:"replica,omitempty"`
}

// Problem says why the node is not ready, and is empty if it is.
func (n Node) Problem() string { return cmp.Or(n.Fault, n.Waiting) }

// Replica is a replica's progress. The extra log is the last.
type Replica struct {
	Epoch uint32     `json:"epoch"`
	Logs  []Progress `json:"logs"`
	// Level is the lowest of its logs. The first release, which is at level 1, sends none of the rest.
	Level uint8 `json:"level,omitempty"`
	// Damage says why it stands aside, and LastDamage why it last did since it started.
	Damage     string `json:"damage,omitempty"`
	LastDamage string `json:"last_damage,omitempty"`
	// Dispute describes a difference between replicas that no majority decides.
	Dispute string `json:"dispute,omitempty"`
	Scrub   Scrub  `json:"scrub,omitzero"`
	// Unheard names the other replicas from which no packet has come for a while.
	Unheard []string `json:"unheard,omitempty"`
	Fetch   *Fetch   `json:"fetch,omitempty"`
}

// Scrub is the state of the background reading of a replica's data.
type Scrub struct {
	// Finished is when the last one read everything, or the zero time.
	Finished time.Time `json:"finished,omitzero"`
	// Running is nil between scrubs.
	Running *progress.Bytes `json:"running,omitempty"`
	// Error is why the last one failed.
	Error           string `json:"error,omitempty"`
	IntervalSeconds uint64 `json:"interval_seconds"`
	// BytesRead and Failures count from the replica's start.
	BytesRead uint64 `json:"bytes_read"`
	Failures  uint64 `json:"failures"`
}

// Fetch is a checkpoint on its way.
type Fetch struct {
	From string `json:"from"`
	progress.Bytes
}

// Directory gives the size of one of a node's directories and of its filesystem, in bytes.
type Directory struct {
	Path     string `json:"path"`
	Data     uint64 `json:"data_bytes"`
	Free     uint64 `json:"free_bytes"`
	Capacity uint64 `json:"capacity_bytes"`
}

// Progress holds the first positions of a log that are not applied and not fsynced.
type Progress struct {
	Applied uint64 `json:"applied"`
	Durable uint64 `json:"durable"`
	// Lag counts the instances that are known to be proposed and are not applied.
	Lag uint64 `json:"lag"`
}

// SettingsSum leaves out paths, ports and tuning, which may differ from host to host.
func SettingsSum(c *cluster.Config) string {
	text := fmt.Appendln(nil, c.ID, c.App, c.Durability, c.Partitions, c.RingSize, c.MaxValue, c.MTU, c.MaxSessions, c.LeaderAddress)
	for _, s := range c.Switches {
		text = fmt.Appendln(text, s.Name, s.Address, s.Target, s.Leader, s.Acceptors, s.Router)
	}
	for _, r := range c.Replicas {
		text = fmt.Appendln(text, r.Name, r.Address)
	}
	return fmt.Sprintf("%016x", xxhash.Sum64(text))
}

// LogName is a log's name in labels and tables.
func LogName(log, logs int) string {
	if log == logs-1 {
		return "extra"
	}
	return fmt.Sprint(log)
}

// Plain makes another node's words safe for a terminal, on one line.
func Plain(text string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text))
}

// Refusal is a node's reason for not doing what it was asked, with its HTTP status code.
type Refusal struct {
	Code   int
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

// LoopTimeout is how long a switch's loop may take to get to a question.
const LoopTimeout = 3 * time.Second
