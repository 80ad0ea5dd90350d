package statetest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// childDir tells a copy of the test program that it is the child, and where to work.
const childDir = "PPAXOS_STATETEST_DIR"

// child returns a command that runs the current test again.
func child(t *testing.T, dir string) *exec.Cmd {
	command := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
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

// fullDisk runs in a child with its own namespaces, where it may mount a small file system.
func fullDisk(t *testing.T, open state.Opener) {
	if dir := os.Getenv(childDir); dir != "" {
		Must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=32m"))
		fillAndRecover(t, open, dir)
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
