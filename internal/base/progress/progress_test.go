package progress

import (
	"math"
	"testing"
)

func TestWording(t *testing.T) {
	for want, given := range map[string]Bytes{
		"1023 B":                           {Done: 1023},
		"16.0 EiB":                         {Done: math.MaxUint64},
		"1.5 KiB of 1.5 KiB (100%)":        {Done: 1536, Total: 1536, Exact: true},
		"512.0 MiB of about 2.0 GiB (25%)": {Done: 512 << 20, Total: 2 << 30},
		"3.0 MiB, more than the 1.0 MiB that it takes on disk": {Done: 3 << 20, Total: 1 << 20},
	} {
		if got := given.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
