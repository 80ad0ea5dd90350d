// Package ealargs builds the arguments of DPDK's environment abstraction layer (EAL) and explains
// its failures. It does not call DPDK.
package ealargs

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Request is what a node needs from EAL.
type Request struct {
	// Given holds the operator's arguments. They win over every default.
	Given []string
	// Devices has the device string of each port in the cluster file.
	Devices []string
	// Loops is the number of poll loops, and CPUs are those that the process may run on.
	Loops int
	CPUs  []int
}

// Plan is how to start EAL and what to open afterwards.
type Plan struct {
	// Args has no program name and no virtual devices: those are attached one by one, so that a
	// failure names its device.
	Args []string
	// Devices has the Request's devices in order, then those that only the given arguments name.
	Devices []Device
}

// Build completes the given arguments.
func Build(request Request) (Plan, error) {
	var plan Plan
	for _, text := range request.Devices {
		plan.Devices = append(plan.Devices, ParseDevice(text))
	}
	for rest := request.Given; len(rest) > 0; {
		option, value, used := deviceOption(rest)
		switch {
		case option == "":
			plan.Args = append(plan.Args, rest[0])
		case value == "":
			return Plan{}, fmt.Errorf("the EAL argument %s needs a device after it", option)
		default:
			plan.merge(ParseDevice(value))
		}
		rest = rest[used:]
	}
	if len(plan.Devices) == 0 {
		return Plan{}, errors.New("no DPDK device is named: give the node a port in the cluster file, " +
			"or pass -a PCI_ADDRESS or --vdev DEVICE after --")
	}
	plan.addDefaults(request)
	return plan, nil
}

// deviceOption recognises an option that names a device at the start of args, in any of getopt's
// spellings, and returns how many arguments it takes up.
func deviceOption(args []string) (option, value string, used int) {
	for _, spelling := range [][2]string{{"--vdev", "--vdev="}, {"--allow", "--allow="}, {"-a", "-a"}} {
		if args[0] == spelling[0] && len(args) > 1 {
			return spelling[0], args[1], 2
		}
		if args[0] == spelling[0] {
			return spelling[0], "", 1
		}
		if value, ok := strings.CutPrefix(args[0], spelling[1]); ok {
			return spelling[0], value, 1
		}
	}
	return "", "", 1
}

// merge adds a device from the command line, or gives its arguments to the port of the same name.
func (p *Plan) merge(device Device) {
	index := slices.IndexFunc(p.Devices, func(d Device) bool { return d.Name == device.Name })
	if index < 0 {
		p.Devices = append(p.Devices, device)
	} else if len(device.Args) > 0 {
		p.Devices[index] = device
	}
}

func (p *Plan) addDefaults(request Request) {
	if !p.has("-l", "-c", "--lcores") {
		p.Args = append(p.Args, "--lcores", floating(max(request.Loops, 1), request.CPUs))
	}
	if !p.has("-b", "--block", "--no-pci") {
		// Without a list, EAL would take over every NIC that is bound to a DPDK driver.
		for _, device := range p.Devices {
			if device.IsPCI() {
				p.Args = append(p.Args, "-a", device.String())
			}
		}
		if !p.has("-a") {
			p.Args = append(p.Args, "--no-pci")
		}
	}
	// Sharing no files lets several nodes run on one host, and leaves nothing behind after a crash.
	if !p.has("--file-prefix", "--in-memory", "--no-shconf", "--proc-type") {
		if p.has("--no-huge", "--legacy-mem", "--huge-unlink") {
			p.Args = append(p.Args, "--no-shconf")
		} else {
			p.Args = append(p.Args, "--in-memory")
		}
	}
	if !p.has("--telemetry", "--no-telemetry") {
		p.Args = append(p.Args, "--no-telemetry")
	}
}

// has reports whether Args holds any of the options, alone or joined to a value.
func (p *Plan) has(options ...string) bool {
	return slices.ContainsFunc(p.Args, func(arg string) bool {
		return slices.ContainsFunc(options, func(option string) bool {
			short := len(option) == 2
			return arg == option || strings.HasPrefix(arg, option+"=") || short && strings.HasPrefix(arg, option)
		})
	})
}

// floating returns the --lcores value for count lcores that may each run on any of the CPUs.
func floating(count int, cpus []int) string {
	names := make([]string, len(cpus))
	for i, cpu := range cpus {
		names[i] = strconv.Itoa(cpu)
	}
	return fmt.Sprintf("(0-%d)@(%s)", count-1, strings.Join(names, ","))
}
