package testbed

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Result is what a process left behind. Code is -1 if a signal ended it.
type Result struct {
	Stdout, Stderr string
	Code           int
}

func (r Result) String() string {
	return fmt.Sprintf("exit code %d\nstdout:\n%s\nstderr:\n%s", r.Code, tail(r.Stdout), tail(r.Stderr))
}

// tail keeps a failure's report readable.
func tail(text string) string {
	const kept = 4 << 10
	return text[max(0, len(text)-kept):]
}

// Process is a program that runs beside the test. It is killed when the test ends.
type Process struct {
	t              testing.TB
	command        *exec.Cmd
	stdout, stderr lockedBuffer
	exited         chan struct{}
}

// Start starts any program.
func Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	return StartCommand(t, exec.Command(program, args...))
}

// StartCommand starts a prepared command, and takes over its output.
func StartCommand(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, command: command, exited: make(chan struct{})}
	command.Stdout, command.Stderr, command.WaitDelay = &p.stdout, &p.stderr, 5*time.Second
	if command.SysProcAttr == nil {
		command.SysProcAttr = &syscall.SysProcAttr{}
	}
	// A test binary that times out runs no cleanup.
	command.SysProcAttr.Pdeathsig = syscall.SIGKILL
	started := make(chan error)
	go func() {
		// The kernel sends that signal when the starting thread ends, so the thread has to last.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := command.Start()
		started <- err
		if err == nil {
			_ = command.Wait() // The exit code says it all.
			close(p.exited)
		}
	}()
	Must(t, <-started)
	t.Cleanup(func() {
		if p.Running() && t.Failed() {
			t.Logf("%s was still running\nstdout:\n%s\nstderr:\n%s", command, tail(p.Stdout()), tail(p.Stderr()))
		}
		p.Kill()
	})
	return p
}

// Exec runs any program to its end.
func Exec(t testing.TB, program string, args ...string) Result {
	t.Helper()
	return Start(t, program, args...).Wait()
}

// MustExec runs any program, requires exit code 0 and returns its standard output.
func MustExec(t testing.TB, program string, args ...string) string {
	t.Helper()
	return Start(t, program, args...).MustSucceed()
}

// Run runs ppaxos to its end.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Exec(t, Binary(t), args...)
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.command.Process.Pid }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns the standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Signal sends a signal to a process that must be running.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	if err := p.command.Process.Signal(signal); err != nil {
		p.t.Fatalf("signal %s: %v\n%s", p.command, err, tail(p.Stderr()))
	}
}

// Kill ends the process with SIGKILL, if it runs, and waits for it.
func (p *Process) Kill() {
	_ = p.command.Process.Kill()
	<-p.exited
}

// Stop sends SIGTERM and waits for the process.
func (p *Process) Stop() Result {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait waits for the process to exit.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s did not exit within %s", p.command, Patience)
	}
	return Result{Stdout: p.Stdout(), Stderr: p.Stderr(), Code: p.command.ProcessState.ExitCode()}
}

// MustSucceed waits for exit code 0 and returns the standard output.
func (p *Process) MustSucceed() string {
	p.t.Helper()
	result := p.Wait()
	if result.Code != 0 {
		p.t.Fatalf("%s: %s", p.command, result)
	}
	return result.Stdout
}

// WaitForOutput waits until the process has printed text on either stream.
func (p *Process) WaitForOutput(text string) {
	p.t.Helper()
	Eventually(p.t, fmt.Sprintf("%s to print %q", p.command, text), func() error {
		running := p.Running()
		if strings.Contains(p.Stdout(), text) || strings.Contains(p.Stderr(), text) {
			return nil
		}
		if !running {
			p.t.Fatalf("%s ended without printing %q: %s", p.command, text, p.Wait())
		}
		return errors.New("it has not")
	})
}

type lockedBuffer struct {
	mutex  sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.buffer.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.buffer.String()
}
