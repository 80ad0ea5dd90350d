package repocheck

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

const module = "github.com/partitioned-paxos/ppaxos/"

// graph has the direct imports of each package of this module, without those of tests. The module's
// own packages go by their directories, and the use of cgo shows as an import of "C".
type graph map[string][]string

// rule forbids the packages in from to import those in to, directly or by way of other packages.
type rule struct {
	why      string
	from, to func(pkg string) bool
	// direct limits the rule to a package's own imports.
	direct bool
}

// under matches the named packages and those below them.
func under(dirs ...string) func(string) bool {
	return func(pkg string) bool {
		return slices.ContainsFunc(dirs, func(dir string) bool { return pkg == dir || strings.HasPrefix(pkg, dir+"/") })
	}
}

func outside(dirs ...string) func(string) bool {
	return func(pkg string) bool { return !under(dirs...)(pkg) }
}

var (
	cores = under("internal/protocol", "swpipeline", "internal/kv/kvcmd")
	// A core reads the cluster file's types, and those count lcores with the help of a parser.
	runtime = func(pkg string) bool {
		return pkg != "internal/packetio/lcores" && under("internal/packetio", "dpdk", "internal/switchnode", "internal/storage",
			"replica/filestore", "replica/rockskv", "internal/ops")(pkg)
	}
	// net/netip has only addresses.
	system = func(pkg string) bool {
		return pkg != "net/netip" && under("net", "os", "syscall", "crypto/rand", "crypto/tls", "golang.org/x/sys")(pkg)
	}
)

var rules = []rule{
	{why: "nothing that ships imports the test kit", from: outside("internal/testkit", "e2e", "p4/test", "bench"), to: under("internal/testkit")},
	{
		why: "a replica does not import the coordinator",
		from: func(pkg string) bool {
			return under("replica", "internal/protocol/engine")(pkg) && pkg != "replica/replicatest"
		},
		to: under("internal/protocol/coordinator", "internal/protocol/controller", "swpipeline"),
	},
	{why: "a client imports no server", from: under("proposer"), to: under("internal/protocol/coordinator", "internal/protocol/engine", "internal/ops")},
	{why: "a protocol core imports no transport, storage or operations", from: cores, to: runtime},
	{why: "a protocol core does not call the operating system", from: cores, to: system, direct: true},
	{why: "only dpdk and replica/rockskv use cgo", from: outside("dpdk", "replica/rockskv"), to: under("C"), direct: true},
	{why: "only programs need the packages that use cgo", from: outside("dpdk", "replica/rockskv", "cmd", "bench", "internal/testkit"), to: under("dpdk", "replica/rockskv")},
}

// violations returns, for each package that breaks the rule, a shortest chain of imports that does.
func (r rule) violations(g graph) (chains []string) {
	for _, start := range slices.Sorted(maps.Keys(g)) {
		if !r.from(start) {
			continue
		}
		chainTo := map[string]string{start: start}
		for queue := []string{start}; len(queue) > 0; queue = queue[1:] {
			if i := slices.IndexFunc(g[queue[0]], r.to); i >= 0 {
				chains = append(chains, chainTo[queue[0]]+" -> "+g[queue[0]][i])
				break
			}
			for _, next := range g[queue[0]] {
				if chainTo[next] == "" && !r.direct {
					chainTo[next] = chainTo[queue[0]] + " -> " + next
					queue = append(queue, next)
				}
			}
		}
	}
	return chains
}

func loadGraph(t *testing.T) graph {
	list := exec.Command("go", "list", "-json=ImportPath,Imports", "./...")
	list.Dir, list.Env, list.Stderr = testbed.Root(t), append(os.Environ(), "CGO_ENABLED=1"), t.Output()
	output, err := list.Output()
	testbed.Must(t, err)
	g := graph{}
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var pkg struct {
			ImportPath string
			Imports    []string
		}
		testbed.Must(t, decoder.Decode(&pkg))
		for i, path := range pkg.Imports {
			pkg.Imports[i] = strings.TrimPrefix(path, module)
		}
		g[strings.TrimPrefix(pkg.ImportPath, module)] = pkg.Imports
	}
	return g
}

func TestImportsRunOneWay(t *testing.T) {
	g := loadGraph(t)
	for _, r := range rules {
		for _, chain := range r.violations(g) {
			t.Errorf("%s, but: %s", r.why, chain)
		}
	}
}

// Each import is added to the real packages, so a rule that a renamed directory has emptied fails here.
func TestEachRuleOfImportsCanFail(t *testing.T) {
	sound := loadGraph(t)
	forbidden := [][2]string{
		{"internal/ops/dev", "internal/testkit/testbed"},
		{"internal/storage/datadir", "internal/protocol/coordinator"},
		{"internal/protocol/clientcore", "internal/protocol/engine"},
		{"internal/base/counters", "internal/storage/disk"},
		{"internal/protocol/wire", "net"},
		{"replica/filestore", "C"},
		{"internal/switchnode", "dpdk"},
	}
	for i, r := range rules {
		from, to := forbidden[i][0], forbidden[i][1]
		if _, exists := sound[from]; !exists {
			t.Fatalf("there is no package %s", from)
		}
		g := maps.Clone(sound)
		g[from] = append(slices.Clone(g[from]), to)
		if added := fmt.Sprint(from, " -> ", to); !strings.Contains(strings.Join(r.violations(g), "\n"), added) {
			t.Errorf("%q lets %s pass", r.why, added)
		}
	}
}
