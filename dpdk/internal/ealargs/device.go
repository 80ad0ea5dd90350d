package ealargs

import (
	"regexp"
	"slices"
	"strings"
)

// Device is a DPDK device name with its arguments, as in "net_af_packet0,iface=eth0".
type Device struct {
	Name string
	// Args holds key=value pairs in their order.
	Args []string
}

// The drivers that need special handling.
const (
	Memif    = "net_memif"
	AFPacket = "net_af_packet"
	AFXDP    = "net_af_xdp"
)

// StandardMTU is what a device carries unless it is told otherwise.
const StandardMTU = 1500

var pciAddress = regexp.MustCompile(`^([[:xdigit:]]{4,8}:)?[[:xdigit:]]{2}:[[:xdigit:]]{2}\.[0-7]$`)

// ParseDevice splits a device string. It spells a PCI address in full, as DPDK names it.
func ParseDevice(text string) Device {
	fields := strings.Split(text, ",")
	device := Device{Name: fields[0], Args: fields[1:]}
	if match := pciAddress.FindStringSubmatch(device.Name); match != nil {
		device.Name = strings.ToLower(device.Name)
		if match[1] == "" {
			device.Name = "0000:" + device.Name
		}
	}
	return device
}

func (d Device) String() string { return strings.Join(append([]string{d.Name}, d.Args...), ",") }

// IsPCI reports whether the name is a PCI address.
func (d Device) IsPCI() bool { return pciAddress.MatchString(d.Name) }

// Uses reports whether the device belongs to a virtual driver, which DPDK picks by the name's start.
func (d Device) Uses(driver string) bool { return strings.HasPrefix(d.Name, driver) }

// Get returns an argument's value, or fallback if it is absent.
func (d Device) Get(key, fallback string) string {
	for _, arg := range slices.Backward(d.Args) {
		if value, ok := strings.CutPrefix(arg, key+"="); ok {
			return value
		}
	}
	return fallback
}

// With returns a copy with one argument added or replaced.
func (d Device) With(key, value string) Device {
	others := slices.DeleteFunc(slices.Clone(d.Args), func(arg string) bool { return strings.HasPrefix(arg, key+"=") })
	return Device{Name: d.Name, Args: append(others, key+"="+value)}
}
