package main

import (
	"errors"
	"fmt"
	"os"
	"runtime/pprof"
)

// profileVariable names a directory for CPU profiles. It is not a flag, so that the nodes which
// `ppaxos dev` starts inherit it.
const profileVariable = "PPAXOS_CPU_PROFILES"

// profiled runs a command, with a CPU profile of the whole run if the environment asks for one.
func profiled(run func() error) error {
	dir := os.Getenv(profileVariable)
	if dir == "" {
		return run()
	}
	file, err := os.CreateTemp(dir, fmt.Sprintf("%d-*.pprof", os.Getpid()))
	if err != nil {
		return fmt.Errorf("%s must name a directory that can be written: %w", profileVariable, err)
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		err = run()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, file.Close())
}
