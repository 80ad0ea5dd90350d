package p4config

import (
	"fmt"
	"math"
	"slices"
)

// entry is one row of a table, or without a key its default. An earlier row wins over a later one.
type entry struct {
	control, table, action string
	key                    []match
	arguments              []value
}

// hasPriority reports whether the entry's table is one whose rows may overlap.
func (e *entry) hasPriority() bool {
	return slices.ContainsFunc(e.key, func(m match) bool { return m.kind != exactMatch })
}

// group is a multicast group.
type group struct {
	id     int
	copies []copies
}

// copies sends a packet to some ports with a number, by which egress finds its destination.
type copies struct {
	number int
	ports  []int
}

// value is a number, or the boot nonce, which each target draws in its own way.
type value struct {
	number  uint64
	isNonce bool
}

func (v value) format(nonce string) string {
	switch {
	case v.isNonce:
		return nonce
	case v.number < 1<<10:
		return fmt.Sprint(v.number)
	}
	return fmt.Sprintf("%#x", v.number)
}

type matchKind uint8

const (
	exactMatch   matchKind = iota // first
	ternaryMatch                  // first under the mask second
	rangeMatch                    // from first to second
)

type match struct {
	kind          matchKind
	first, second value
}

var (
	nonce    = value{isNonce: true}
	isNonce  = match{kind: ternaryMatch, first: nonce, second: value{number: math.MaxUint32}}
	anything = match{kind: ternaryMatch}
)

type integer interface {
	~int | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

func number[T integer](n T) value { return value{number: uint64(n)} }

func exact[T integer](n T) match { return match{kind: exactMatch, first: number(n)} }

func ternary[T integer](n T, mask uint64) match {
	return match{kind: ternaryMatch, first: number(n), second: number(mask)}
}

func upTo(n int) match { return match{kind: rangeMatch, second: number(n)} }
