//go:build p4 && tofino

package p4test

import (
	"encoding/json"
	"math/bits"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/p4config"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// runtimeTable is a table in the bfrt.json that the compiler writes for the switch's driver.
type runtimeTable struct {
	Name    string
	Key     []runtimeField
	Actions []struct {
		Name string
		Data []runtimeField
	} `json:"action_specs"`
}

type runtimeField struct {
	Name  string
	Match string `json:"match_type"`
	Type  struct{ Width int }
}

// widths returns the bits in each argument of a bfrt_python call, or false for an unknown action.
func (table *runtimeTable) widths(action string, withKey bool) (widths []int, ok bool) {
	for _, field := range table.Key {
		switch {
		case !withKey:
		case field.Name == "$MATCH_PRIORITY":
			widths = append(widths, 32)
		case field.Match == "Exact":
			widths = append(widths, field.Type.Width)
		default:
			widths = append(widths, field.Type.Width, field.Type.Width)
		}
	}
	for _, spec := range table.Actions {
		if strings.HasSuffix(spec.Name, "."+action) {
			for _, field := range spec.Data {
				widths = append(widths, field.Type.Width)
			}
			return widths, true
		}
	}
	return nil, false
}

// Without a switch the script cannot run, but its calls can be held against the compiled tables.
func TestTofinoSetupMatchesTheCompiledTables(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(testbed.Root(t), "build", "p4", "tofino-4-12", "bfrt.json"))
	testbed.Must(t, err)
	var program struct{ Tables []runtimeTable }
	testbed.Must(t, json.Unmarshal(text, &program))
	config := scenarios[0].config(t)
	config.Switches[1].Target = cluster.Tofino
	setup, err := p4config.New(config, subject)
	testbed.Must(t, err)

	script := setup.Tofino()
	calls := regexp.MustCompile(`bfrt\.ppaxos\.(\S+)\.(add|set_default)_with_(\w+)\((.*)\)`).FindAllStringSubmatch(script, -1)
	if len(calls) == 0 || len(calls) != strings.Count(script, "bfrt.ppaxos.") {
		t.Fatalf("only %d calls were recognised in:\n%s", len(calls), script)
	}
	for _, call := range calls {
		index := slices.IndexFunc(program.Tables, func(table runtimeTable) bool { return table.Name == call[1] })
		if index < 0 {
			t.Fatalf("%s: no such table", call[0])
		}
		widths, ok := program.Tables[index].widths(call[3], call[2] == "add")
		arguments := strings.Split(strings.ReplaceAll(call[4], "nonce", "0xffffffff"), ", ")
		if !ok || len(arguments) != len(widths) {
			t.Fatalf("%s: the action is unknown, or takes arguments of %v bits", call[0], widths)
		}
		for i, argument := range arguments {
			if n, err := strconv.ParseUint(argument, 0, 64); err != nil || bits.Len64(n) > widths[i] {
				t.Errorf("%s: %s does not fit %d bits", call[0], argument, widths[i])
			}
		}
	}
}
