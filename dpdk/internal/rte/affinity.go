//go:build cgo

package rte

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"
)

// AllowedCPUs lists the CPUs that the calling thread may run on.
func AllowedCPUs() ([]int, error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return nil, fmt.Errorf("read the CPU affinity: %w", err)
	}
	return members(&set), nil
}

func members(set *unix.CPUSet) (cpus []int) {
	for cpu := range int(8 * unsafe.Sizeof(*set)) {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// threads records the process before EAL starts.
type threads struct {
	ids     []int
	allowed unix.CPUSet
}

func observeThreads() (*threads, error) {
	t := &threads{}
	if err := unix.SchedGetaffinity(0, &t.allowed); err != nil {
		return nil, fmt.Errorf("read the CPU affinity: %w", err)
	}
	entries, err := os.ReadDir("/proc/self/task")
	if err != nil {
		return nil, fmt.Errorf("list the threads: %w", err)
	}
	for _, entry := range entries {
		if id, err := strconv.Atoi(entry.Name()); err == nil {
			t.ids = append(t.ids, id)
		}
	}
	return t, nil
}

// unpin frees the calling thread, and each thread that EAL has made and tied to a polling CPU. With
// no CPU to spare, EAL puts its interrupt thread on the main lcore's. Lcores pin themselves again
// while they run a loop.
func (t *threads) unpin(polls func(cpu int) bool) error {
	now, err := observeThreads()
	if err != nil {
		return err
	}
	for _, id := range now.ids {
		if id != unix.Gettid() && slices.Contains(t.ids, id) {
			continue
		}
		var set unix.CPUSet
		err := unix.SchedGetaffinity(id, &set)
		if err == nil && slices.ContainsFunc(members(&set), polls) {
			err = unix.SchedSetaffinity(id, &t.allowed)
		}
		if err != nil && !errors.Is(err, unix.ESRCH) {
			return fmt.Errorf("unpin thread %d: %w", id, err)
		}
	}
	return nil
}
