package diskfault

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// Disk is an ext4 file system of its own, on a loop device. It needs root.
type Disk struct {
	Dir string
	t   testing.TB
}

// janitor thaws and unmounts a disk once its input ends, which it also does when the test is killed.
// Nothing can end a process that waits for a frozen disk, so this must not depend on any cleanup.
const janitor = `read -r _; fsfreeze --unfreeze "$1" 2>/dev/null; umount --lazy "$1"`

// Mount makes a disk of a size such as "1G" at dir. Mount before starting the processes that use it,
// so that they end first.
func Mount(t testing.TB, dir, size string) *Disk {
	t.Helper()
	image := filepath.Join(t.TempDir(), "disk")
	testbed.Must(t, os.MkdirAll(dir, 0o755))
	// With no blocks kept for root, the disk is as full for the nodes as it is for a service.
	testbed.MustExec(t, "mkfs.ext4", "-q", "-m", "0", "-E", "lazy_journal_init", image, size)
	cleaner := exec.Command("sh", "-c", janitor, "sh", dir)
	cleaner.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	input, err := cleaner.StdinPipe()
	testbed.Must(t, errors.Join(err, cleaner.Start()))
	t.Cleanup(func() { testbed.Must(t, errors.Join(input.Close(), cleaner.Wait())) })
	testbed.MustExec(t, "mount", "-o", "loop,noinit_itable", image, dir)
	return &Disk{Dir: dir, t: t}
}

// Fill takes all the free space.
func (d *Disk) Fill() (free func()) {
	d.t.Helper()
	file, err := os.Create(filepath.Join(d.Dir, "filler"))
	testbed.Must(d.t, err)
	for size, step := int64(0), int64(1<<30); step >= 1<<10; {
		if err := unix.Fallocate(int(file.Fd()), 0, size, step); errors.Is(err, unix.ENOSPC) {
			step /= 2
		} else if !errors.Is(err, unix.EINTR) {
			testbed.Must(d.t, err)
			size += step
		}
	}
	testbed.Must(d.t, file.Close())
	return func() { testbed.Must(d.t, os.Remove(file.Name())) }
}

// Freeze makes every write wait, as on a disk that hangs.
func (d *Disk) Freeze() (thaw func()) {
	d.t.Helper()
	testbed.MustExec(d.t, "fsfreeze", "--freeze", d.Dir)
	thaw = sync.OnceFunc(func() {
		if output, err := exec.Command("fsfreeze", "--unfreeze", d.Dir).CombinedOutput(); err != nil {
			d.t.Errorf("thaw %s: %v: %s", d.Dir, err, output)
		}
	})
	// This runs before the cleanups that wait for the disk's users to end.
	d.t.Cleanup(thaw)
	return thaw
}
