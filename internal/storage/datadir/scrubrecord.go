package datadir

import (
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

// scrubFile, in the data directory, says when a scrub last finished. Nothing depends on it but the
// time of the next scrub, so it may be lost or damaged.
const scrubFile = "scrubbed"

// LastScrub returns the time on record, or the zero time if there is none that can be read.
func (s *Storage) LastScrub() time.Time {
	defer s.dataDisk().Begin(Reading).End()
	text, _ := os.ReadFile(filepath.Join(s.data.path, scrubFile))
	finished, _ := time.Parse(time.RFC3339, strings.TrimSpace(string(text)))
	return finished
}

// RecordScrub keeps the time at which a scrub finished.
func (s *Storage) RecordScrub(finished time.Time) error {
	defer s.dataDisk().Begin(Syncing).End()
	if err := s.data.stillThere(); err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(s.data.path, scrubFile), []byte(finished.UTC().Format(time.RFC3339)+"\n"), 0o600)
}
