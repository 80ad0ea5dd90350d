//go:build p4

package p4test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// constantTable is a table whose entries are in the program: each is a branch of the pipeline.
type constantTable struct {
	name    string
	entries int
}

// withCounters returns a copy of a compiled program that counts the hits on each constant entry.
func withCounters(t *testing.T, file string) (string, []constantTable) {
	text, err := os.ReadFile(file)
	testbed.Must(t, err)
	type object = map[string]any
	var program object
	testbed.Must(t, json.Unmarshal(text, &program))
	var tables []constantTable
	var counters []object
	for _, pipeline := range program["pipelines"].([]any) {
		for _, element := range pipeline.(object)["tables"].([]any) {
			table := element.(object)
			if entries, _ := table["entries"].([]any); len(entries) > 0 {
				name := table["name"].(string)
				table["with_counters"] = true
				counters = append(counters, object{"name": name + "_hits", "id": len(counters), "is_direct": true, "binding": name})
				tables = append(tables, constantTable{name: name, entries: len(entries)})
			}
		}
	}
	if len(tables) == 0 {
		t.Fatalf("%s has no constant tables", file)
	}
	program["counter_arrays"] = counters
	text, err = json.Marshal(program)
	testbed.Must(t, err)
	file = filepath.Join(t.TempDir(), "counting.json")
	testbed.Must(t, os.WriteFile(file, text, 0o644))
	return file, tables
}

var counterLine = regexp.MustCompile(`(\S+_hits\[\d+\])= .*?(\d+) packets`)

func (s *subjectSwitch) addHits(hits map[string]int) {
	var commands strings.Builder
	for _, table := range s.tables {
		for handle := range table.entries {
			fmt.Fprintf(&commands, "counter_read %s_hits %d\n", table.name, handle)
		}
	}
	output := s.cli(commands.String())
	lines := counterLine.FindAllStringSubmatch(output, -1)
	if len(lines) != strings.Count(commands.String(), "\n") {
		s.t.Fatalf("not every counter was read:\n%s", output)
	}
	for _, line := range lines {
		hits[line[1]] += atoi(s.t, line[2])
	}
}
