package admin

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// NodeReport is what a node says of its program and its disks.
type NodeReport struct {
	Name string `json:"name"`
	// Version is empty for the first release, which says none of this.
	Version            string             `json:"version"`
	CertificateExpires time.Time          `json:"certificate_expires,omitzero"`
	Directories        []status.Directory `json:"directories,omitempty"`
	// Scrub is nil for a switch.
	Scrub *status.Scrub `json:"scrub,omitempty"`
}

// lowSpace is the share of a filesystem below which its free space gets a warning.
const lowSpace = 0.1

func (r *Report) addNodes(answers []answer, now time.Time) {
	r.Level, r.asOf = levelOf(answers), now
	for _, a := range answers {
		if a.err != nil {
			continue
		}
		node := NodeReport{Name: a.Name, Version: a.Version, CertificateExpires: a.CertificateExpires, Directories: a.Directories}
		warn := func(format string, args ...any) {
			r.Warnings = append(r.Warnings, a.Name+": "+status.Plain(fmt.Sprintf(format, args...)))
		}
		if own := a.Replica; own != nil {
			if node.Scrub = &own.Scrub; own.Scrub.Error != "" && own.LastDamage == "" {
				warn("its last scrub failed: %s", own.Scrub.Error)
			}
			if own.LastDamage != "" && own.Damage == "" {
				warn("has repaired itself since it started: %s", own.LastDamage)
			}
		}
		r.Nodes = append(r.Nodes, node)
		if expires := a.CertificateExpires; !expires.IsZero() && expires.Sub(now) < credentials.RenewWithin {
			warn("its certificate expires on %s: `ppaxos init --refresh` renews it", expires.Format(time.DateOnly))
		}
		if dir, found := node.fullest(); found && freeShare(dir) < lowSpace {
			warn("the filesystem of %s has only %s of %s free", dir.Path, progress.Size(dir.Free), progress.Size(dir.Capacity))
		}
	}
}

// levelOf leaves out a replica that is being rebuilt, whose empty stores say nothing about the cluster.
func levelOf(answers []answer) (lowest uint8) {
	for _, a := range answers {
		if own := a.Replica; own != nil && own.Epoch != 0 && own.Damage == "" && own.Fetch == nil {
			level := max(own.Level, 1)
			lowest = min(cmp.Or(lowest, level), level)
		}
	}
	return lowest
}

// freeShare takes a filesystem that states no size for an empty one.
func freeShare(dir status.Directory) float64 {
	if dir.Capacity == 0 {
		return 1
	}
	return float64(dir.Free) / float64(dir.Capacity)
}

// fullest returns the directory whose filesystem has the smallest share free.
func (n NodeReport) fullest() (dir status.Directory, found bool) {
	if len(n.Directories) == 0 {
		return dir, false
	}
	return slices.MinFunc(n.Directories, func(a, b status.Directory) int { return cmp.Compare(freeShare(a), freeShare(b)) }), true
}

func (n NodeReport) row(now time.Time) []string {
	cells := []string{n.Name, status.Plain(cmp.Or(n.Version, "unknown")), "-", "-", n.scrubbed(now)}
	if fullest, found := n.fullest(); found {
		var data uint64
		for _, dir := range n.Directories {
			data += dir.Data
		}
		cells[2], cells[3] = progress.Size(data), fmt.Sprintf("%s (%.0f%%)", progress.Size(fullest.Free), 100*freeShare(fullest))
	}
	return cells
}

func (n NodeReport) scrubbed(now time.Time) string {
	if n.Scrub == nil || n.Version == "" {
		return "-"
	}
	text := "never"
	if !n.Scrub.Finished.IsZero() {
		text = max(now.Sub(n.Scrub.Finished), 0).Truncate(time.Second).String() + " ago"
	}
	if n.Scrub.Running != nil {
		text += "; now at " + n.Scrub.Running.String()
	}
	return text
}
