// Package lcores reads which lcores a list of EAL arguments asks for, without starting the EAL.
package lcores

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// maxID bounds the lcore and CPU numbers, as the kernel's default CPU set does.
const maxID = 1023

// Layout maps each lcore to the CPUs that it may run on.
type Layout map[int][]int

// Parse returns the layout given by -l, -c or --lcores, or an empty one when there is none.
func Parse(args []string) (Layout, error) {
	for i, arg := range args {
		for _, option := range []struct {
			name, example string
			parse         func(string) (Layout, bool)
		}{
			{"--lcores", "(0-2)@4,3@5", parseMap},
			{"-l", "2-4,6", parseMap},
			{"-c", "0x1c", parseMask},
		} {
			value, found := strings.CutPrefix(arg, option.name)
			if !found {
				continue
			}
			if value == "" && i+1 < len(args) {
				value = args[i+1]
			}
			layout, ok := option.parse(strings.ReplaceAll(strings.TrimPrefix(value, "="), " ", ""))
			if !ok {
				return nil, fmt.Errorf("cannot read the lcores in %s %.60q: write them like %s", option.name, value, option.example)
			}
			return layout, nil
		}
	}
	return nil, nil
}

// mapEntry matches "lcores" or "lcores@cpus" and the comma after it.
var mapEntry = regexp.MustCompile(`^(\([-,\d]+\)|[-\d]+)(?:@(\([-,\d]+\)|[-\d]+))?(?:,|$)`)

func parseMap(text string) (Layout, bool) {
	layout := Layout{}
	for text != "" {
		entry := mapEntry.FindStringSubmatch(text)
		if entry == nil {
			return nil, false
		}
		text = text[len(entry[0]):]
		ids, ok := ParseList(strings.Trim(entry[1], "()"))
		var cpus []int
		if ok && entry[2] != "" {
			cpus, ok = ParseList(strings.Trim(entry[2], "()"))
		} else if strings.HasPrefix(entry[1], "(") {
			cpus = ids // A group without "@" shares its own CPUs.
		}
		if !ok {
			return nil, false
		}
		for _, id := range ids {
			if layout[id] = cpus; cpus == nil {
				layout[id] = []int{id}
			}
		}
	}
	return layout, len(layout) > 0
}

func parseMask(text string) (Layout, bool) {
	mask, ok := new(big.Int).SetString(strings.TrimPrefix(strings.ToLower(text), "0x"), 16)
	if !ok || mask.Sign() <= 0 || mask.BitLen() > maxID+1 {
		return nil, false
	}
	layout := Layout{}
	for id := range mask.BitLen() {
		if mask.Bit(id) == 1 {
			layout[id] = []int{id}
		}
	}
	return layout, true
}

// ParseList expands a list such as "0-3,8", the form that both the EAL and sysfs use.
func ParseList(text string) ([]int, bool) {
	var ids []int
	for item := range strings.SplitSeq(text, ",") {
		low, high, isRange := strings.Cut(item, "-")
		if !isRange {
			high = low
		}
		first, firstErr := strconv.Atoi(low)
		last, lastErr := strconv.Atoi(high)
		if firstErr != nil || lastErr != nil || min(first, last) < 0 || max(first, last) > maxID {
			return nil, false
		}
		for id := min(first, last); id <= max(first, last); id++ {
			ids = append(ids, id)
		}
	}
	return ids, true
}
