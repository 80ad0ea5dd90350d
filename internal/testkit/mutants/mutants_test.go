package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const root = "../../.."

// The mutants take minutes to run, so this keeps them from rotting between runs.
func TestEveryMutantStillFitsTheSourceAndNamesATest(t *testing.T) {
	for _, m := range allMutants() {
		if _, err := m.mutate(root); err != nil {
			t.Errorf("%v: %v", m, err)
		}
		files, err := filepath.Glob(filepath.Join(root, m.check.dir, "*_test.go"))
		if err != nil {
			t.Fatal(err)
		}
		name, _, _ := strings.Cut(m.check.test, "/")
		declares := func(file string) bool {
			source, err := os.ReadFile(file)
			return err == nil && bytes.Contains(source, []byte("func "+name+"("))
		}
		if !slices.ContainsFunc(files, declares) {
			t.Errorf("%v: %s has no %s", m, m.check.dir, name)
		}
	}
}
