package rockskv

import (
	"errors"
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// startCPUs is where the process could run when it started, before any thread was pinned.
var startCPUs, errStartCPUs = threadCPUs()

func threadCPUs() (cpus unix.CPUSet, err error) {
	err = unix.SchedGetaffinity(0, &cpus)
	return cpus, err
}

// unpinned runs work with the calling thread free to use all the process's CPUs. A new thread
// inherits its creator's pin, and RocksDB starts its thread pools and timer while it opens a
// database: opened from a poll loop, they would all share that loop's core for good.
func unpinned(work func()) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	pinned, err := threadCPUs()
	if err = errors.Join(err, errStartCPUs); err != nil {
		return fmt.Errorf("read the CPU affinity: %w", err)
	}
	if err := unix.SchedSetaffinity(0, &startCPUs); err != nil {
		return fmt.Errorf("lift the CPU pin: %w", err)
	}
	work()
	if err := unix.SchedSetaffinity(0, &pinned); err != nil {
		return fmt.Errorf("restore the CPU pin: %w", err)
	}
	return nil
}
