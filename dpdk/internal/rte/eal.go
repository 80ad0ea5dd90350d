// Package rte is the thin cgo binding to DPDK: EAL, lcores, mempools, ports and bursts.
//
// An mbuf has one owner at a time, and Go never holds a pointer to one. An RxBatch owns the mbufs
// that it received until its next Receive or its Close. A TxBatch owns a stock of empty mbufs;
// Transmit gives each filled one to its device, or else frees it.
package rte

/*
// Only directories and libraries are taken from pkg-config; supported.h says why.
#cgo pkg-config: --fragment-filter=ILl libdpdk
#cgo CFLAGS: -O3 -Wall -D_GNU_SOURCE -include supported.h
#cgo amd64 CFLAGS: -march=corei7
#cgo LDFLAGS: -Wl,--as-needed
#include <stdlib.h>
#include <rte_version.h>
#include "rte.h"
*/
import "C"

import (
	"fmt"
	"runtime"
	"sync"
	"syscall"
	"unsafe"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// control serialises the calls that configure DPDK, which are not thread-safe.
var control sync.Mutex

// Failure is an error from DPDK with the errors that it logged on the way.
type Failure struct {
	Errno syscall.Errno
	Log   []string
}

func (f *Failure) Error() string { return f.Errno.Error() }

// configure runs one call that returns a negative errno on failure.
func configure(call func() C.int) (int, error) {
	control.Lock()
	defer control.Unlock()
	takeComplaints()
	result := call()
	if result < 0 {
		return 0, &Failure{Errno: syscall.Errno(-result), Log: takeComplaints()}
	}
	return int(result), nil
}

// Version returns DPDK's name and version, as in "DPDK 22.11.4".
func Version() string { return C.GoString(C.rte_version()) }

// Init starts EAL on a thread of its own, which becomes the main lcore, and sends DPDK's log to
// log. A process calls it once.
func Init(args []string, log *zap.Logger) error {
	logger.Store(log)
	done := make(chan error)
	go mainLcore(args, done)
	return <-done
}

func mainLcore(args []string, done chan<- error) {
	runtime.LockOSThread()
	if unix.Gettid() == unix.Getpid() {
		// Tools read the first thread's affinity as the process's. Holding that thread here makes
		// the next goroutine take another.
		defer runtime.UnlockOSThread()
		moved := make(chan error)
		go mainLcore(args, moved)
		done <- <-moved
		return
	}
	// Returning while locked ends the thread, and with it whatever affinity a failed start left.
	err := start(args)
	done <- err
	if err == nil {
		serveMainLcore()
	}
}

func start(args []string) error {
	before, err := observeThreads()
	if err != nil {
		return err
	}
	// EAL keeps pointers into its arguments, so they are never freed.
	argc := len(args) + 1
	argv := unsafe.Slice((**C.char)(C.calloc(C.size_t(argc+1), C.size_t(unsafe.Sizeof(uintptr(0))))), argc)
	for i, arg := range append([]string{"ppaxos"}, args...) {
		argv[i] = C.CString(arg)
	}
	parsed, err := configure(func() C.int { return C.pp_eal_init(C.int(argc), &argv[0]) })
	if err != nil {
		return err
	}
	if parsed < len(args) {
		complaint := fmt.Sprintf("%q is not an EAL command line option", C.GoString(argv[parsed+1]))
		return &Failure{Errno: syscall.EINVAL, Log: []string{complaint}}
	}
	listLcores()
	return before.unpin(func(cpu int) bool { return bool(C.pp_lcores_use(C.uint(cpu))) })
}
