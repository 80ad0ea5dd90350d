package datadir

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// measureInterval is the pause between two measurements of a directory.
const measureInterval = 2 * time.Second

// Space is the size of a directory's files and of the filesystem that it is on, in bytes.
type Space struct{ Data, Free, Capacity uint64 }

// measure keeps the previous figures when the filesystem gives an error, which its other users report.
func (w *Watchdog) measure(disk *Disk) {
	defer disk.Begin(measuring).End()
	var info unix.Statfs_t
	if unix.Statfs(disk.path, &info) != nil {
		return
	}
	// By default the shards lie inside the data directory, and each is to be counted once.
	data := sizeOf(disk.path, func(dir string) bool {
		return slices.ContainsFunc(w.disks, func(other *Disk) bool { return other.path == dir })
	})
	disk.space.Store(&Space{Data: data, Free: info.Bavail * uint64(info.Frsize), Capacity: info.Blocks * uint64(info.Frsize)})
}

// sizeOf adds up the files below a directory. It ignores errors, since stores remove files all the time.
func sizeOf(dir string, leaveOut func(dir string) bool) (size uint64) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); entry.IsDir() && !leaveOut(path) {
			size += sizeOf(path, leaveOut)
		} else if info, err := entry.Info(); err == nil && info.Mode().IsRegular() {
			size += uint64(info.Size())
		}
	}
	return size
}

// StoreSize measures the files of a log's store now. It may wait for the disk.
func (s *Storage) StoreSize(log int) uint64 {
	defer s.disk(log).Begin(measuring).End()
	return sizeOf(s.shards[log].path, func(string) bool { return false })
}
