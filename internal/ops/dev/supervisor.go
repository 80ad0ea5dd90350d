package dev

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

const (
	pidExtension = ".pid"
	// stopLimit is how long nodes get to drain before they are killed.
	stopLimit = 30 * time.Second
	// quotedLog bounds the part of a log that an error quotes, in bytes.
	quotedLog = 2 << 10
)

// child is one process of the cluster.
type child struct {
	name    string
	command *exec.Cmd
	// This run's lines start at logStart in the file logPath.
	logPath  string
	logStart int64
	pidPath  string
}

// supervisor starts and stops the processes, and never restarts one. One goroutine uses it.
type supervisor struct {
	options Options
	running map[*child]bool
	exits   chan *child
}

func newSupervisor(options Options) *supervisor {
	return &supervisor{options: options, running: map[*child]bool{}, exits: make(chan *child)}
}

func (s *supervisor) start(name string, args ...string) error {
	c := &child{
		name:    name,
		command: exec.Command(s.options.Program, append(args, "--cluster", s.options.file(), "--log-level", s.options.LogLevel)...),
		logPath: filepath.Join(s.options.logDir(), name+".log"),
		pidPath: filepath.Join(s.options.runDir(), name+pidExtension),
	}
	log, err := os.OpenFile(c.logPath, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }() // Only the child writes to it.
	if c.logStart, err = log.Seek(0, io.SeekEnd); err != nil {
		return err
	}
	c.command.Stdout, c.command.Stderr = log, log
	// In a group of its own a node misses the terminal's Ctrl-C, so it stops only when told to.
	// It does not outlive a supervisor that is killed.
	c.command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	started := make(chan error)
	go func() {
		// The kernel sends Pdeathsig when the starting thread ends, so the thread has to last.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := c.command.Start()
		started <- err
		if err == nil {
			_ = c.command.Wait() // ProcessState says how it ended.
			s.exits <- c
		}
	}()
	if err := <-started; err != nil {
		return fmt.Errorf("start %s: %w", name, err)
	}
	s.running[c] = true
	return durable.WriteFile(c.pidPath, fmt.Appendln(nil, c.command.Process.Pid), 0o644)
}

// forget removes an ended child, and its process id before the kernel can reuse that.
func (s *supervisor) forget(c *child) {
	delete(s.running, c)
	_ = os.Remove(c.pidPath) // The next start clears what is left.
}

// await runs check, and gives up if a child exits first. It returns nil if ctx ends.
func (s *supervisor) await(ctx context.Context, check func(context.Context) error) error {
	limited, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	result := make(chan error, 1)
	go func() { result <- check(limited) }()
	select {
	case c := <-s.exits:
		s.forget(c)
		return c.failure()
	case err := <-result:
		if err != nil && ctx.Err() == nil {
			return fmt.Errorf("the cluster did not come up (its logs are in %s): %w", s.options.logDir(), err)
		}
		return nil
	}
}

// watch reports each child that exits, until ctx ends or none is left.
func (s *supervisor) watch(ctx context.Context, out io.Writer) error {
	for len(s.running) > 0 {
		select {
		case c := <-s.exits:
			s.forget(c)
			fmt.Fprintf(out, "%s ended (%s) and stays down; its log is %s\n", c.name, c.command.ProcessState, c.logPath)
		case <-ctx.Done():
			return nil
		}
	}
	return errors.New("every node has ended")
}

// stop ends the children, and reports those that did not stop cleanly.
func (s *supervisor) stop() error {
	// SIGCONT lets a paused node see its SIGTERM.
	s.signal(syscall.SIGTERM)
	s.signal(syscall.SIGCONT)
	var failures error
	for overdue := time.After(stopLimit); len(s.running) > 0; {
		select {
		case c := <-s.exits:
			s.forget(c)
			// Exit code -1 is death by a signal: someone else's, or this one just after the start.
			if c.command.ProcessState.ExitCode() > 0 {
				failures = errors.Join(failures, c.failure())
			}
		case <-overdue:
			for c := range s.running {
				failures = errors.Join(failures, fmt.Errorf("%s did not stop within %s and was killed", c.name, stopLimit))
			}
			s.signal(syscall.SIGKILL)
		}
	}
	return failures
}

func (s *supervisor) signal(signal syscall.Signal) {
	for c := range s.running {
		_ = c.command.Process.Signal(signal) // It fails only for a child that has just ended.
	}
}

// failure describes an ended child, with the end of its log.
func (c *child) failure() error {
	return fmt.Errorf("%s ended (%s); %s says:\n%s", c.name, c.command.ProcessState, c.logPath, c.lastWords())
}

func (c *child) lastWords() []byte {
	log, err := os.Open(c.logPath)
	if err != nil {
		return []byte(err.Error())
	}
	defer func() { _ = log.Close() }()
	end, _ := log.Seek(0, io.SeekEnd)
	words := make([]byte, quotedLog)
	count, _ := log.ReadAt(words, max(c.logStart, end-quotedLog))
	return bytes.TrimSpace(words[:count])
}
