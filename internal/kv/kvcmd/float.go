package kvcmd

import (
	"bytes"
	"math/big"
	"regexp"
	"strconv"
)

// Redis adds floats as x86's long double. These do the same in software, so that every replica gets the
// same digits on any processor.
const (
	floatBits = 64
	// Past these powers of two a long double is infinite or zero.
	largestExponent, smallestExponent = 16384, -16444
	floatDecimals                     = 17
	longestFloat                      = 5*1024 - 1
	// A written exponent is bounded before the number is worked out exactly.
	largestWrittenExponent = 40_000
	// floatCost is what an addition counts as, in operations. Long or extreme numbers count as more.
	floatCost = 8
)

var (
	decimalForm  = regexp.MustCompile(`^([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d+))?$`)
	hexForm      = regexp.MustCompile(`^([+-]?0[xX](?:[[:xdigit:]]+\.?[[:xdigit:]]*|\.[[:xdigit:]]+))(?:[pP]([+-]?\d+))?$`)
	infiniteForm = regexp.MustCompile(`^[+-]?[iI][nN][fF](?:[iI][nN][iI][tT][yY])?$`)
)

// ParseFloat reads what Redis takes for a float: C's forms, infinities among them, but not NaN, spaces
// or a number that is out of range.
func ParseFloat(text []byte) (*big.Float, bool) {
	number := new(big.Float).SetPrec(floatBits)
	if len(text) > longestFloat {
		return nil, false
	}
	if infiniteForm.Match(text) {
		return number.SetInf(text[0] == '-'), true
	}
	parts, letter := decimalForm.FindSubmatch(text), "e"
	if parts == nil {
		if parts, letter = hexForm.FindSubmatch(text), "p"; parts == nil {
			return nil, false
		}
	}
	if len(bytes.Trim(parts[1], "+-0.xX")) == 0 {
		return number, true
	}
	exponent, err := 0, error(nil)
	if len(parts[2]) > 0 {
		exponent, err = strconv.Atoi(string(parts[2]))
	}
	if err != nil || exponent < -largestWrittenExponent || exponent > largestWrittenExponent {
		return nil, false
	}
	exact, ok := new(big.Rat).SetString(string(parts[1]) + letter + strconv.Itoa(exponent))
	if !ok {
		return nil, false
	}
	power := number.SetRat(exact).MantExp(nil)
	return number, smallestExponent <= power && power <= largestExponent
}

func addFloat(e *execution, value []byte, found bool, delta []byte) ([]byte, Problem) {
	if !found {
		value = []byte("0")
	}
	e.keys.Work.Operations += floatCost
	var terms [2]*big.Float
	for i, text := range [][]byte{value, delta} {
		var ok bool
		if terms[i], ok = ParseFloat(text); !ok {
			// Finding that a number is out of range takes as long as the largest that is not.
			e.keys.Work.Operations += floatCost * floatCost
			return nil, ErrNotFloat
		}
		power := terms[i].MantExp(nil)
		e.keys.Work.Operations += max(power, -power)/floatBits + len(text)/floatBits
	}
	if terms[0].IsInf() || terms[1].IsInf() {
		return nil, ErrNotFinite
	}
	sum := terms[0].Add(terms[0], terms[1])
	if sum.MantExp(nil) > largestExponent {
		return nil, ErrNotFinite
	}
	text := bytes.TrimSuffix(bytes.TrimRight(sum.Append(nil, 'f', floatDecimals), "0"), []byte("."))
	if string(text) == "-0" {
		text = text[1:]
	}
	return text, noProblem
}
