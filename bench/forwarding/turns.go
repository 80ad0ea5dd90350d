package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// turn is how long one subject runs while the others are stopped. A shared machine's speed can halve
// within a second, and short turns give every subject the same share of that.
const turn = 50 * time.Millisecond

// measure starts the subjects, loads them in turns from a thread pinned to the given CPU, and ends them.
func measure(ctx context.Context, s settings, cpu *unix.CPUSet) (tallies [subjects]tally, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience+2*time.Duration(subjects)*s.duration)
	defer cancel()
	var processes [subjects]*process
	var generators [subjects]*generator
	for who := range subjects {
		if processes[who], err = who.start(ctx, s); err != nil {
			return tallies, fmt.Errorf("%v: %w", who, err)
		}
		defer func() { err = processes[who].stop(err) }()
		if generators[who], err = newGenerator(ctx, who, processes[who].socket); err != nil {
			return tallies, fmt.Errorf("%v: %w", who, err)
		}
		defer generators[who].link.close()
		if err := processes[who].signal(syscall.SIGSTOP); err != nil {
			return tallies, fmt.Errorf("%v: %w", who, err)
		}
	}
	takeTurns := func(duration time.Duration) error {
		tallies = [subjects]tally{}
		for left := duration; left > 0; left -= turn {
			for who, p := range processes {
				err := p.signal(syscall.SIGCONT)
				if err == nil {
					err = generators[who].load(ctx, min(left, turn), &tallies[who])
				}
				if err = errors.Join(err, p.signal(syscall.SIGSTOP)); err != nil {
					return fmt.Errorf("%v: %w", subject(who), err)
				}
			}
		}
		return nil
	}
	err = pinned(cpu, func() error {
		if err := takeTurns(s.duration / 4); err != nil {
			return err
		}
		return takeTurns(s.duration)
	})
	return tallies, err
}

func pinned(cpu *unix.CPUSet, work func() error) error {
	result := make(chan error)
	go func() {
		// The thread stays locked, so it ends with the goroutine and passes its pinning to nothing.
		runtime.LockOSThread()
		err := unix.SchedSetaffinity(0, cpu)
		if err == nil {
			err = work()
		}
		result <- err
	}()
	return <-result
}
