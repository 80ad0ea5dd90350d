package statetest

import (
	"encoding/hex"
	"regexp"
	"strconv"
	"strings"
)

// straceFlags make strace print every call that changes files, with all its data in hexadecimal.
var straceFlags = []string{
	"--follow-forks", "--seccomp-bpf", "--quiet=all", "--signal=none", "-xx", "--string-limit=16777216",
	"--trace=openat,close,write,pwrite64,ftruncate,fsync,fdatasync,/^rename,/^unlink",
}

// call is a system call. Strings are left out of words, and are in texts.
type call struct {
	name         string
	words, texts []string
	result       int
}

func (c *call) number(word int) int {
	number, _ := strconv.Atoi(c.words[word])
	return number
}

// step is the start or the end of a call. Other threads' steps may come between the two.
type step struct {
	*call
	end bool
}

var straceResult = regexp.MustCompile(`\) += (-?\d+)[^"]*$`)

// parseStrace returns the steps of a trace in the order in which they happened.
func parseStrace(trace string) (steps []step) {
	unfinished := map[string]*call{}
	for line := range strings.Lines(trace) {
		thread, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		rest = strings.TrimSpace(rest)
		result := straceResult.FindStringSubmatch(rest[max(0, len(rest)-100):])
		if !strings.HasPrefix(rest, "<...") {
			if result != nil {
				rest = strings.TrimSuffix(rest, result[0])
			}
			unfinished[thread] = parseCall(strings.TrimSuffix(rest, " <unfinished ...>"))
			steps = append(steps, step{call: unfinished[thread]})
		}
		if result != nil {
			unfinished[thread].result, _ = strconv.Atoi(result[1])
			steps = append(steps, step{call: unfinished[thread], end: true})
		}
	}
	return steps
}

func parseCall(text string) *call {
	name, arguments, _ := strings.Cut(text, "(")
	parsed := &call{name: name}
	for argument := range strings.SplitSeq(arguments, ", ") {
		if strings.HasPrefix(argument, `"`) {
			data, _ := hex.DecodeString(strings.ReplaceAll(strings.Trim(argument, `"`), `\x`, ""))
			parsed.texts = append(parsed.texts, string(data))
		} else {
			parsed.words = append(parsed.words, argument)
		}
	}
	return parsed
}
