package rte

// #include <rte_launch.h>
// #include "rte.h"
import "C"

import (
	"errors"
	"fmt"
	"runtime/cgo"
	"sync"
	"syscall"
)

// job is one function's run on an lcore.
type job struct {
	run func()
	// returned lets the launcher sleep: DPDK's own wait for an lcore spins.
	returned chan struct{}
}

var (
	lcores struct {
		sync.Mutex
		main C.uint
		idle []C.uint
	}
	mainJobs    = make(chan cgo.Handle)
	mainResults = make(chan C.int)
)

func listLcores() {
	ids := make([]C.uint, C.RTE_MAX_LCORE)
	lcores.idle = ids[:C.pp_lcores(&ids[0], C.int(len(ids)))]
	lcores.main = ids[0]
}

func serveMainLcore() {
	for handle := range mainJobs {
		mainResults <- C.pp_run_here(C.uintptr_t(handle))
	}
}

//export ppRunJob
func ppRunJob(handle C.uintptr_t) {
	if j, ok := cgo.Handle(handle).Value().(*job); ok {
		defer close(j.returned)
		j.run()
	}
}

// IdleLcores returns the number of lcores, the main one included, that run nothing.
func IdleLcores() int {
	lcores.Lock()
	defer lcores.Unlock()
	return len(lcores.idle)
}

// ErrTooFewLcores says that Launch started nothing.
var ErrTooFewLcores = errors.New("too few idle lcores")

// Launch runs each loop on an idle lcore, in the lcores' order, and returns when all have returned.
func Launch(loops []func()) error {
	lcores.Lock()
	if len(loops) > len(lcores.idle) {
		lcores.Unlock()
		return ErrTooFewLcores
	}
	taken := append([]C.uint(nil), lcores.idle[:len(loops)]...)
	lcores.idle = lcores.idle[len(loops):]
	lcores.Unlock()

	failures := make([]error, len(loops))
	var running sync.WaitGroup
	for i, loop := range loops {
		running.Go(func() {
			if result := runOn(taken[i], loop); result != 0 {
				failures[i] = fmt.Errorf("run on lcore %d: %w", taken[i], syscall.Errno(-result))
			}
		})
	}
	running.Wait()

	lcores.Lock()
	defer lcores.Unlock()
	lcores.idle = append(taken, lcores.idle...)
	return errors.Join(failures...)
}

func runOn(lcore C.uint, loop func()) C.int {
	j := &job{run: loop, returned: make(chan struct{})}
	handle := cgo.NewHandle(j)
	defer handle.Delete()
	if lcore == lcores.main {
		mainJobs <- handle
		return <-mainResults
	}
	if result := C.pp_launch(lcore, C.uintptr_t(handle)); result != 0 {
		return result
	}
	<-j.returned
	return C.rte_eal_wait_lcore(lcore)
}
