package kvtext

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// Grammar describes the lines of a script.
const Grammar = `if absent KEY | if present KEY | if equals KEY VALUE
then get KEY | then put KEY VALUE [LIFETIME] | then del KEY | then incr KEY [DELTA]
then expire KEY LIFETIME | then persist KEY | then ttl KEY
else, with the same operations as then`

// Script is a transaction read from text.
type Script struct {
	Txn kv.Txn
	// then and otherwise have a printer for each operation of the two branches.
	then, otherwise []printer
}

// printer returns the line that reports an operation's result, or "" if there is none to report.
type printer func(kv.Result) string

// ParseScript reads one condition or operation from each line, as Grammar describes. It skips empty
// lines and those that start with #.
func ParseScript(text string) (*Script, error) {
	script := new(Script)
	for number, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		if line = strings.Trim(line, blanks); line == "" || line[0] == '#' {
			continue
		}
		if err := script.addLine(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", number+1, err)
		}
	}
	if len(script.Txn.Then)+len(script.Txn.Else)+len(script.Txn.If) == 0 {
		return nil, errors.New("the transaction is empty")
	}
	return script, nil
}

func (s *Script) addLine(line string) error {
	words, err := splitWords(line)
	if err != nil {
		return err
	}
	if len(words) >= 3 {
		part, verb, key, rest := words[0], words[1], words[2], words[3:]
		if condition, ok := parseCondition(verb, key, rest); ok && part == "if" {
			s.Txn.If = append(s.Txn.If, condition)
			return nil
		}
		switch op, report := parseOp(verb, key, rest); {
		case report != nil && part == "then":
			s.Txn.Then, s.then = append(s.Txn.Then, op), append(s.then, report)
			return nil
		case report != nil && part == "else":
			s.Txn.Else, s.otherwise = append(s.Txn.Else, op), append(s.otherwise, report)
			return nil
		}
	}
	return fmt.Errorf("%.60q is none of:\n%s", line, Grammar)
}

func parseCondition(verb, key string, rest []string) (kv.Condition, bool) {
	switch {
	case verb == "absent" && len(rest) == 0:
		return kv.Absent(key), true
	case verb == "present" && len(rest) == 0:
		return kv.Present(key), true
	case verb == "equals" && len(rest) == 1:
		return kv.Equals(key, []byte(rest[0])), true
	}
	return kv.Condition{}, false
}

// parseOp returns a nil printer for words that are no operation.
func parseOp(verb, key string, rest []string) (kv.Op, printer) {
	silent := func(kv.Result) string { return "" }
	switch {
	case verb == "get" && len(rest) == 0:
		return kv.Get(key), func(result kv.Result) string { return Line(key, result.Value, result.Found) }
	case verb == "put" && len(rest) == 1:
		return kv.Put(key, []byte(rest[0])), silent
	case verb == "put" && len(rest) == 2:
		if lifetime, err := ParseLifetime(rest[1]); err == nil {
			return kv.PutFor(key, []byte(rest[0]), lifetime), silent
		}
	case verb == "expire" && len(rest) == 1:
		if lifetime, err := ParseLifetime(rest[0]); err == nil {
			return kv.Expire(key, lifetime), silent
		}
	case verb == "persist" && len(rest) == 0:
		return kv.Persist(key), silent
	case verb == "ttl" && len(rest) == 0:
		return kv.Lifetime(key), func(result kv.Result) string { return Line(key, []byte(Lifetime(result.Lifetime)), result.Found) }
	case verb == "del" && len(rest) == 0:
		return kv.Delete(key), silent
	case verb == "incr" && len(rest) <= 1:
		if delta, err := strconv.ParseInt(append(rest, "1")[0], 10, 64); err == nil {
			return kv.Increment(key, delta), func(result kv.Result) string {
				return Line(key, strconv.AppendInt(nil, result.Sum, 10), true)
			}
		}
	}
	return kv.Op{}, nil
}

// Report returns a Line for each get, incr and ttl that ran.
func (s *Script) Report(held bool, results []kv.Result) string {
	printers := s.otherwise
	if held {
		printers = s.then
	}
	var report strings.Builder
	for i, result := range results {
		report.WriteString(printers[i](result))
	}
	return report.String()
}

// Line returns a key and its value with a tab between them, or a missing key alone.
func Line(key string, value []byte, found bool) string {
	if !found {
		return Word(key) + "\n"
	}
	return Word(key) + "\t" + Word(string(value)) + "\n"
}
