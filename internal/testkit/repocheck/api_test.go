package repocheck

import (
	"fmt"
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// release is the commit whose users' programs must still compile.
const release = "18653377dbd7ae008a678b5c8ea3ea9efd1bc9ed"

// movedTo has the released packages that now only forward to another. apidiff takes a type that
// became an alias for a changed one, so the release is compared with the package that has the code.
var movedTo = map[string]string{"swpipeline/backup": "internal/protocol/coordinator"}

// api is packages by their directories.
type api map[string]*types.Package

func extractRelease(t *testing.T) (dir string) {
	dir, archive := t.TempDir(), filepath.Join(t.TempDir(), "release.tar")
	if git := testbed.Exec(t, "git", "-C", testbed.Root(t), "archive", "--output", archive, release); git.Code != 0 {
		t.Fatalf("release %.7s is not in this clone's history; if it is shallow, run `git fetch --unshallow`\n%v", release, git)
	}
	testbed.MustExec(t, "tar", "--extract", "--file", archive, "--directory", dir)
	return dir
}

// loadAPI returns the packages that another module can import, and the internal ones that are named.
func loadAPI(t *testing.T, dir string, internal ...string) api {
	config := &packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedFiles, BuildFlags: []string{"-trimpath", "-pgo=off"}}
	all, err := packages.Load(config, "./...")
	testbed.Must(t, err)
	var paths []string
	for _, pkg := range all {
		public := pkg.Name != "main" && len(pkg.GoFiles) > 0 && !strings.Contains(pkg.PkgPath+"/", "/internal/")
		if public || slices.Contains(internal, strings.TrimPrefix(pkg.PkgPath, module)) {
			paths = append(paths, pkg.PkgPath)
		}
	}
	config.Mode = packages.NeedName | packages.NeedTypes
	loaded, err := packages.Load(config, paths...)
	testbed.Must(t, err)
	result := api{}
	for _, pkg := range loaded {
		if len(pkg.Errors) > 0 {
			t.Fatalf("%s: %v", dir, pkg.Errors)
		}
		result[strings.TrimPrefix(pkg.PkgPath, module)] = pkg.Types
	}
	return result
}

// breaks lists the changes that would stop a program written for old from compiling.
func breaks(old, current api) (found []string) {
	for _, dir := range slices.Sorted(maps.Keys(old)) {
		successor := current[dir]
		if successor == nil {
			found = append(found, dir+": removed")
			continue
		}
		if home, moved := movedTo[dir]; moved {
			successor = current[home]
			for _, name := range old[dir].Scope().Names() {
				if old[dir].Scope().Lookup(name).Exported() && !forwards(current[dir], successor, name) {
					found = append(found, fmt.Sprintf("%s: %s: does not forward to %s", dir, name, home))
				}
			}
		}
		for _, change := range apidiff.Changes(old[dir], successor).Changes {
			if !change.Compatible {
				found = append(found, dir+": "+change.Message)
			}
		}
	}
	return found
}

func forwards(from, to *types.Package, name string) bool {
	outer, inner := from.Scope().Lookup(name), to.Scope().Lookup(name)
	return outer != nil && inner != nil && types.Identical(outer.Type(), inner.Type())
}

func TestTheReleasedAPIStillCompiles(t *testing.T) {
	dir, current := extractRelease(t), loadAPI(t, testbed.Root(t), slices.Collect(maps.Values(movedTo))...)
	released := loadAPI(t, dir)
	for _, change := range breaks(released, current) {
		t.Errorf("incompatible with release %.7s: %s", release, change)
	}

	t.Run("a break is reported", func(t *testing.T) {
		// Had the release also declared these, today's code would have broken them.
		for file, source := range map[string]string{
			"proposer/kv/more.go":       "package kv\nfunc Gone() {}",
			"swpipeline/backup/more.go": "package backup\nfunc (*Coordinator) Gone() {}",
			"gone/gone.go":              "package gone",
		} {
			path := filepath.Join(dir, file)
			testbed.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
			testbed.Must(t, os.WriteFile(path, []byte(source), 0o644))
		}
		withoutAliases := maps.Clone(current)
		withoutAliases["swpipeline/backup"] = types.NewPackage(module+"swpipeline/backup", "backup")
		report := strings.Join(breaks(loadAPI(t, dir), withoutAliases), "\n")
		for _, want := range []string{"proposer/kv: Gone: removed", "(*Coordinator).Gone: removed", "gone: removed", "Status: does not forward"} {
			if !strings.Contains(report, want) {
				t.Errorf("%q is missing from:\n%s", want, report)
			}
		}
	})
}
