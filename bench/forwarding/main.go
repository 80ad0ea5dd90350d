// Command forwarding compares a software leader and acceptor with dpdk-testpmd in macswap mode. Each
// in turn busy-polls one memif port on one core and answers every frame with one frame, while a
// generator on another core keeps its ring full. It prints the rates and their ratios as JSON.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

type settings struct {
	binary   string
	duration time.Duration
	rounds   int
	// cpu is the subject's core.
	cpu int
}

type measurement struct {
	// PacketsPerSec is the median of Runs.
	PacketsPerSec float64   `json:"packets_per_sec"`
	Runs          []float64 `json:"runs"`
	// GeneratorWaiting is the least share of a run for which the generator had nothing to do. Near 0,
	// it was the generator that set the rate.
	GeneratorWaiting float64 `json:"generator_waiting"`
}

type report struct {
	MessageBytes  int         `json:"message_bytes"`
	Testpmd       measurement `json:"testpmd"`
	Leader        measurement `json:"leader"`
	Acceptor      measurement `json:"acceptor"`
	LeaderRatio   float64     `json:"leader_ratio"`
	AcceptorRatio float64     `json:"acceptor_ratio"`
}

func main() {
	var s settings
	flag.StringVar(&s.binary, "ppaxos", "bin/ppaxos", "the ppaxos `binary`")
	flag.DurationVar(&s.duration, "duration", 2*time.Second, "the time that each subject gets in a run")
	flag.IntVar(&s.rounds, "rounds", 3, "the number of runs")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	result, err := compare(ctx, s)
	stop()
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(result)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "forwarding:", err)
		os.Exit(2)
	}
}

func compare(ctx context.Context, s settings) (report, error) {
	if s.rounds < 1 || s.duration <= 0 {
		return report{}, errors.New("-rounds and -duration must be positive")
	}
	var allowed, generatorCPU unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil || allowed.Count() < 2 {
		return report{}, errors.Join(errors.New("the comparison needs two CPUs"), err)
	}
	var cpus []int
	for cpu := 0; len(cpus) < 2; cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	generatorCPU.Set(cpus[0])
	s.cpu = cpus[1]

	r := report{MessageBytes: wire.MinSize}
	for range s.rounds {
		tallies, err := measure(ctx, s, &generatorCPU)
		if err != nil {
			return report{}, err
		}
		for who, m := range [subjects]*measurement{testpmd: &r.Testpmd, leader: &r.Leader, acceptor: &r.Acceptor} {
			m.add(tallies[who])
		}
	}
	r.LeaderRatio = r.Leader.PacketsPerSec / r.Testpmd.PacketsPerSec
	r.AcceptorRatio = r.Acceptor.PacketsPerSec / r.Testpmd.PacketsPerSec
	return r, nil
}

func (m *measurement) add(run tally) {
	if waiting := run.waited.Seconds() / run.elapsed.Seconds(); len(m.Runs) == 0 || waiting < m.GeneratorWaiting {
		m.GeneratorWaiting = waiting
	}
	m.Runs = append(m.Runs, float64(run.answered)/run.elapsed.Seconds())
	m.PacketsPerSec = slices.Sorted(slices.Values(m.Runs))[len(m.Runs)/2]
}
