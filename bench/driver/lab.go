package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// lab is what trials run with.
type lab struct {
	ppaxos, tools string
	disk, ramdisk string
	basePort      int
	duration      time.Duration
}

// medium is where a trial keeps its data.
type medium string

const (
	disk    medium = "disk"
	ramdisk medium = "ramdisk"
)

// checkDirectories refuses a disk that is memory, or the reverse, which would mislabel every figure.
func (l *lab) checkDirectories() error {
	for kind, dir := range map[medium]string{disk: l.disk, ramdisk: l.ramdisk} {
		var stat unix.Statfs_t
		if err := unix.Statfs(dir, &stat); err != nil {
			return fmt.Errorf("--%s %s: %w", kind, dir, err)
		}
		if (stat.Type == unix.TMPFS_MAGIC) != (kind == ramdisk) {
			return fmt.Errorf("--%s %s is not on a %s", kind, dir, kind)
		}
	}
	return nil
}

// inScratch runs use with a new directory, and then removes that.
func (l *lab) inScratch(on medium, use func(dir string) error) error {
	parent := l.disk
	if on == ramdisk {
		parent = l.ramdisk
	}
	dir, err := os.MkdirTemp(parent, "ppaxos-bench-")
	if err != nil {
		return err
	}
	return errors.Join(use(dir), os.RemoveAll(dir))
}

func (l *lab) warmup() time.Duration { return l.duration / 4 }

func (l *lab) timing() []string {
	return []string{"--warmup", l.warmup().String(), "--duration", l.duration.String()}
}

// runTool runs one of the benchmark programs with a scratch directory, and decodes what it prints.
func (l *lab) runTool(ctx context.Context, result any, tool string, on medium, args ...string) error {
	return l.inScratch(on, func(dir string) error {
		return decodeOutput(command(ctx, filepath.Join(l.tools, tool), append(args, "--dir", dir)...), result)
	})
}

// confined runs work on a thread that has one CPU. The programs that it starts inherit that.
func confined(work func() error) error {
	result := make(chan error)
	go func() {
		// The thread stays locked, so it ends with the goroutine.
		runtime.LockOSThread()
		var allowed, first unix.CPUSet
		err := unix.SchedGetaffinity(0, &allowed)
		for cpu := 0; err == nil && first.Count() == 0; cpu++ {
			if allowed.IsSet(cpu) {
				first.Set(cpu)
				err = unix.SchedSetaffinity(0, &first)
			}
		}
		if err == nil {
			err = work()
		}
		result <- err
	}()
	return <-result
}

// command prepares a program that is asked to stop when ctx ends, and does not outlive the driver.
func command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 20 * time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	return cmd
}

// decodeOutput runs a program that prints JSON. A program that prints it and then fails has said why in it.
func decodeOutput(cmd *exec.Cmd, result any) error {
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	output, runErr := cmd.Output()
	if err := json.Unmarshal(output, result); err != nil {
		if runErr != nil {
			err = runErr
		}
		return fmt.Errorf("%s: %w\n%s", cmd, err, complaints.Bytes())
	}
	return nil
}

func describeMachine() string {
	model := runtime.GOARCH
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if name, found := field(info, "model name"); found {
			model = name
		}
	}
	var system unix.Utsname
	_ = unix.Uname(&system) // It fails only for a bad pointer.
	return fmt.Sprintf("%d cores of %s, Linux %s, %s", runtime.NumCPU(), model, unix.ByteSliceToString(system.Release[:]), runtime.Version())
}

// field returns the value of the first "name: value" line of a file in /proc.
func field(text []byte, name string) (value string, found bool) {
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), true
		}
	}
	return "", false
}
