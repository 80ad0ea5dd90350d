package kvcmd

import (
	"bytes"
	"strconv"
)

const longestInteger = len("-9223372036854775808")

// ParseInteger reads a 64-bit integer in its one shortest decimal form, as Redis does: no plus
// sign, spaces, leading zeros or "-0".
func ParseInteger(text []byte) (int64, bool) {
	if len(text) > longestInteger {
		return 0, false
	}
	number, err := strconv.ParseInt(string(text), 10, 64)
	var shortest [longestInteger]byte
	return number, err == nil && bytes.Equal(text, strconv.AppendInt(shortest[:0], number, 10))
}
