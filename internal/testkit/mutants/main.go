// Command mutants shows that the checks can fail. It removes one safety rule at a time from the real
// source or from the model, through `go test -overlay`, and requires the named check to notice.
// Run it from the repository's root.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// mutant is one rule taken out: in file, the one place that reads old is made to read new.
type mutant struct {
	rule, name     string
	file, old, new string
	check          check
}

// check is a test, with the flags that it needs.
type check struct {
	dir, test string
	flags     string
}

func main() {
	filter := flag.String("run", "", "take only the mutants whose \"RULE: NAME\" matches this regular expression")
	flag.Parse()
	if err := run(*filter); err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}

func run(filter string) error {
	wanted, err := regexp.Compile(filter)
	if err != nil {
		return err
	}
	chosen := slices.DeleteFunc(allMutants(), func(m mutant) bool { return !wanted.MatchString(m.String()) })
	if len(chosen) == 0 {
		return fmt.Errorf("no mutant matches %q", filter)
	}
	scratch, err := os.MkdirTemp("", "mutants")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	survivors := 0
	for _, m := range chosen {
		complaint, err := m.try(scratch)
		switch {
		case err != nil:
			survivors++
			fmt.Printf("BROKEN   %v\n%v\n", m, err)
		case complaint == "":
			survivors++
			fmt.Printf("SURVIVED %v\n         %s %s\n", m, m.check.dir, m.check.test)
		default:
			fmt.Printf("caught   %v\n         %s %s: %.160s\n", m, m.check.dir, m.check.test, complaint)
		}
	}
	if survivors > 0 {
		return fmt.Errorf("%d of %d were not caught", survivors, len(chosen))
	}
	if err := requireSound(chosen); err != nil {
		return err
	}
	fmt.Printf("all %d mutants were caught, and every check passes without them\n", len(chosen))
	return nil
}

// requireSound runs the checks on the source as it is: one that always fails has caught nothing.
func requireSound(mutants []mutant) error {
	sound := map[check]bool{}
	for _, m := range mutants {
		if sound[m.check] {
			continue
		}
		if complaint, err := m.check.run(); err != nil || complaint != "" {
			return errors.Join(err, fmt.Errorf("%s fails with no mutant: %s", m.check.test, complaint))
		}
		sound[m.check] = true
	}
	return nil
}

func (m mutant) String() string { return m.rule + ": " + m.name }

// mutate returns the changed source of the mutant's file.
func (m mutant) mutate(root string) ([]byte, error) {
	source, err := os.ReadFile(filepath.Join(root, m.file))
	if err != nil {
		return nil, err
	}
	if count := strings.Count(string(source), m.old); count != 1 {
		return nil, fmt.Errorf("%s has %q %d times, not once: update internal/testkit/mutants", m.file, m.old, count)
	}
	return []byte(strings.Replace(string(source), m.old, m.new, 1)), nil
}

func (m mutant) try(scratch string) (complaint string, err error) {
	source, err := m.mutate(".")
	if err != nil {
		return "", err
	}
	changed, overlay := filepath.Join(scratch, filepath.Base(m.file)), filepath.Join(scratch, "overlay.json")
	mapping, err := json.Marshal(map[string]map[string]string{"Replace": {m.file: changed}})
	if err = errors.Join(err, os.WriteFile(changed, source, 0o600), os.WriteFile(overlay, mapping, 0o600)); err != nil {
		return "", err
	}
	return m.check.run("-overlay", overlay)
}

var firstComplaint = regexp.MustCompile(`(?s)--- FAIL.*?\.go:\d+: ([^\n]*)`)

// run returns the test's first complaint, or nothing if it passes. A test that does not build has
// caught nothing, and is an error.
func (c check) run(buildFlags ...string) (complaint string, err error) {
	args := slices.Concat([]string{"test", "-count=1", "-vet=off", "-failfast", "-timeout=30m"}, buildFlags,
		[]string{"./" + c.dir, "-run", "^" + c.test + "$"}, strings.Fields(c.flags))
	output, err := exec.Command("go", args...).CombinedOutput()
	if found := firstComplaint.FindSubmatch(output); found != nil {
		return string(found[1]), nil
	}
	if err != nil || strings.Contains(string(output), "no tests to run") {
		return "", errors.Join(err, fmt.Errorf("go %s:\n%s", strings.Join(args, " "), output))
	}
	return "", nil
}
