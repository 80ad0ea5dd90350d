package lcores

import (
	"reflect"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for args, want := range map[string]Layout{
		"--no-huge --log-level 4":      nil,
		"-l 2-3,6":                     {2: {2}, 3: {3}, 6: {6}},
		"-m 128 -l1":                   {1: {1}},
		"-c 0xA":                       {1: {1}, 3: {3}},
		"--lcores (0,1)@0":             {0: {0}, 1: {0}},
		"--lcores=1,2@(5-6),(3,4),7@1": {1: {1}, 2: {5, 6}, 3: {3, 4}, 4: {3, 4}, 7: {1}},
	} {
		if got, err := Parse(strings.Fields(args)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, %v; want %v", args, got, err, want)
		}
	}
	for _, args := range []string{"-l", "-l two", "-l 0-99999999", "-c 0", "--lcores (0,1", "--lcores 1@", "-l -1"} {
		if got, err := Parse(strings.Fields(args)); err == nil {
			t.Errorf("%s: got %v and no error", args, got)
		}
	}
}
