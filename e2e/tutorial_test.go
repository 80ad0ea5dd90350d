package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// A block of Go follows the name that it is saved under.
var tutorialBlock = regexp.MustCompile("(?ms)(?:as `([\\w.]+)`:\n\n)?^```(\\w+)\n(.*?)^```$")

// tutorialStep is a block of commands, and the lines that the page shows under it.
type tutorialStep struct{ commands, shown string }

func readTutorial(t *testing.T) (steps []tutorialStep) {
	for _, block := range tutorialBlock.FindAllStringSubmatch(manualPage(t, "tutorial.md"), -1) {
		switch file, language, text := block[1], block[2], block[3]; {
		case language == "sh":
			steps = append(steps, tutorialStep{commands: text})
		case language == "go" && file != "":
			steps = append(steps, tutorialStep{commands: fmt.Sprintf("cat >%s <<'END'\n%sEND\n", file, text)})
		case language == "text" && len(steps) > 0:
			steps[len(steps)-1].shown = text
		default:
			t.Fatalf("the tutorial has a block that is not run:\n%s", block[0])
		}
	}
	return steps
}

// shownLines matches output that has the lines in their order, with anything in place of "...".
func shownLines(shown string) *regexp.Regexp {
	pattern := strings.NewReplacer(` \.\.\. `, ` .*`, `\.\.\.`, `.*`, "\n", `(?s:.*)^`).Replace(regexp.QuoteMeta(strings.TrimSpace(shown)))
	return regexp.MustCompile("(?m)^" + pattern)
}

func TestTheTutorial(t *testing.T) {
	steps, dir := readTutorial(t), t.TempDir()
	// The test has its binary already, so it stands in for the checkout's bin/ and leaves out make.
	testbed.Must(t, os.Symlink(testbed.Binary(t), filepath.Join(dir, "ppaxos")))
	_, steps[0].commands, _ = strings.Cut(strings.ReplaceAll(steps[0].commands, "$PWD/bin", dir), "make setup build\n")
	const endOfStep = "step ended with "
	var script strings.Builder
	for _, step := range steps {
		fmt.Fprintf(&script, "%secho %s$?\n", step.commands, endOfStep)
	}

	// This allows for a build with empty caches. The end of a PID namespace's first process ends its others.
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "unshare", "--pid", "--mount-proc", "--kill-child", "bash", "-c", script.String())
	shell.Dir, shell.Env = testbed.Root(t), append(os.Environ(), "TMPDIR="+dir)
	output, err := shell.CombinedOutput()
	rest := string(output)
	for _, step := range steps {
		printed, after, ended := strings.Cut(rest, endOfStep)
		code, after, _ := strings.Cut(after, "\n")
		if rest = after; !ended || step.shown == "" && code != "0" || !shownLines(step.shown).MatchString(printed) {
			t.Fatalf("the commands\n%s\nended with %q (%v) and printed\n%s\nwhere the tutorial shows\n%s", step.commands, code, err, printed, step.shown)
		}
	}
}
