// Package progress words sizes, and how far a long job has come.
package progress

import "fmt"

// Size writes a number of bytes for a person.
func Size(bytes uint64) string {
	if bytes < 1<<10 {
		return fmt.Sprintf("%d B", bytes)
	}
	value, units := float64(bytes)/(1<<10), "KMGTPE"
	for ; value >= 1<<10; value /= 1 << 10 {
		units = units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", value, units[0])
}

// Bytes is how far a job has come.
type Bytes struct {
	Done uint64 `json:"done"`
	// Total is 0 when it is not known.
	Total uint64 `json:"total"`
	// Exact says that Total is no estimate.
	Exact bool `json:"-"`
}

func (b Bytes) String() string {
	switch {
	case b.Total == 0:
		return Size(b.Done)
	case b.Exact:
		return fmt.Sprintf("%s of %s (%d%%)", Size(b.Done), Size(b.Total), 100*b.Done/b.Total)
	case b.Done >= b.Total:
		return fmt.Sprintf("%s, more than the %s that it takes on disk", Size(b.Done), Size(b.Total))
	}
	return fmt.Sprintf("%s of about %s (%d%%)", Size(b.Done), Size(b.Total), 100*b.Done/b.Total)
}
