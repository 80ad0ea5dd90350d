package statetest

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// childDir tells a copy of the test program that it is the child, and where to work.
const childDir = "PPAXOS_STATETEST_DIR"

// child returns a command that runs the current test again, with its package's own flags.
func child(t *testing.T, dir string) *exec.Cmd {
	command := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+strings.ReplaceAll(t.Name(), "/", "$/^")+"$")
	flag.Visit(func(set *flag.Flag) {
		if !strings.HasPrefix(set.Name, "test.") {
			command.Args = append(command.Args, fmt.Sprintf("-%s=%s", set.Name, set.Value))
		}
	})
	command.Env = append(os.Environ(), childDir+"="+dir)
	return command
}

// survivesKill has a child write, without Sync or Close, and then kill itself.
func survivesKill(t *testing.T, open state.Opener) {
	fill := func(dir string) Model {
		store, random, model := mustOpen(t, open, dir, true), rand.New(rand.NewPCG(3, 3)), NewModel()
		for range 200 {
			Must(t, model.Write(store, RandomWrites(random)...))
		}
		return model
	}
	if dir := os.Getenv(childDir); dir != "" {
		fill(dir)
		Must(t, syscall.Kill(os.Getpid(), syscall.SIGKILL))
		select {}
	}
	dir := t.TempDir()
	if output, err := child(t, dir).CombinedOutput(); err == nil || err.Error() != "signal: killed" {
		t.Fatalf("the child ended with %v: %s", err, output)
	}
	fill(t.TempDir()).Check(t, mustOpen(t, open, dir, false))
}

// onSmallDisk runs check in a child with its own namespaces, where it may mount a small file system.
func onSmallDisk(t *testing.T, check func(mount string)) {
	if dir := os.Getenv(childDir); dir != "" {
		Must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=32m"))
		check(dir)
		return
	}
	command := child(t, t.TempDir())
	command.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("the child ended with %v: %s", err, output)
	}
}

func fullDisk(t *testing.T, open state.Opener) {
	onSmallDisk(t, func(mount string) { fillAndRecover(t, open, mount) })
}

// FullAtAnyMoment lets the disk fill at many different points of opening, writing, syncing and whatever
// the store does in the background. Each time the store must say so and keep its writes, must not use up
// more of the disk by failing to open, and must work once there is room.
func FullAtAnyMoment(t *testing.T, open state.Opener, rounds int) {
	onSmallDisk(t, func(mount string) {
		dir, ballast, model := filepath.Join(mount, "store"), filepath.Join(mount, "ballast"), NewModel()
		Must(t, os.Mkdir(dir, 0o700))
		Must(t, mustOpen(t, open, dir, true).Close())
		random, number := rand.New(rand.NewPCG(5, 5)), 0
		use := func() error {
			store, err := open(dir, false)
			if err != nil {
				return err
			}
			var syncer sync.WaitGroup
			syncer.Go(func() {
				for store.Sync() == nil {
					time.Sleep(100 * time.Microsecond)
				}
			})
			for end := number + 300; err == nil && number < end; number++ {
				err = model.Write(store, numberedWrite(number)...)
			}
			defer syncer.Wait()
			return errors.Join(err, store.Close())
		}
		for range rounds {
			leaveRoom(t, ballast, random.Int64N(4096<<random.IntN(9)))
			var files []int
			for range 6 {
				if err := use(); err != nil && (errors.Is(err, state.ErrDamaged) || !errors.Is(err, syscall.ENOSPC)) {
					t.Fatalf("a full disk gave %v", err)
				} else if err == nil {
					break
				}
				entries, err := os.ReadDir(dir)
				Must(t, err)
				files = append(files, len(entries))
			}
			if len(files) == 6 && slices.IsSorted(files) && len(slices.Compact(files)) == 6 {
				t.Fatalf("each attempt left more files: %v", files)
			}
			Must(t, os.Remove(ballast))
			store := mustOpen(t, open, dir, false)
			model.Check(t, store)
			Must(t, store.Close())
		}
	})
}

// leaveRoom fills a file system with one file, but for about room bytes.
func leaveRoom(t *testing.T, ballast string, room int64) {
	file, err := os.Create(ballast)
	Must(t, err)
	var disk syscall.Statfs_t
	Must(t, syscall.Fstatfs(int(file.Fd()), &disk))
	Must(t, errors.Join(syscall.Fallocate(int(file.Fd()), 0, 0, int64(disk.Bavail)*disk.Bsize-room), file.Close()))
}

func fillAndRecover(t *testing.T, open state.Opener, mount string) {
	dir, ballast, model := filepath.Join(mount, "store"), filepath.Join(mount, "ballast"), NewModel()
	Must(t, errors.Join(os.Mkdir(dir, 0o700), os.WriteFile(ballast, make([]byte, 28<<20), 0o600)))
	store, noise := mustOpen(t, open, dir, true), rand.NewChaCha8([32]byte{})
	write := func(store state.Store, number int) error {
		value := make([]byte, 50_000)
		_, _ = noise.Read(value)
		return model.Write(store,
			state.Write{Key: fmt.Append(nil, number), Value: value},
			state.Write{Space: state.Replication, Key: []byte("position"), Value: fmt.Append(nil, number)})
	}
	var err error
	for number := 0; err == nil && number < 1000; number++ {
		err = write(store, number)
	}
	if err == nil || !strings.Contains(strings.ToLower(err.Error()), "no space left") || !strings.Contains(err.Error(), dir) {
		t.Fatalf("a full disk gave %v", err)
	}
	Must(t, os.Remove(ballast))
	if write(store, -1) == nil || store.Sync() == nil {
		t.Fatal("a store that failed took a write or a sync")
	}
	Must(t, store.Close())
	store = mustOpen(t, open, dir, false)
	model.Check(t, store)
	Must(t, errors.Join(write(store, -2), store.Sync()))
	model.Check(t, store)
}
