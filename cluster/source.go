package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// source remembers where each key of a file stands. Keys are dotted, with the index of each
// repeated table: "replica.1.port.0.vlan".
type source struct {
	path  string
	lines map[string]int
}

// indexLines finds the line of every key and table in a document that has parsed.
func indexLines(text []byte) map[string]int {
	lines, repeats := map[string]int{}, map[string]int{}
	var parser unstable.Parser
	parser.Reset(text)
	table := ""
	for parser.NextExpression() {
		expression := parser.Expression()
		key := ""
		if expression.Kind == unstable.KeyValue {
			key = table
		}
		for parts := expression.Key(); parts.Next(); {
			line := parser.Shape(parts.Node().Raw).Start.Line
			key = subkey(key, string(parts.Node().Data))
			lines[key] = cmp.Or(lines[key], line)
			if expression.Kind == unstable.ArrayTable && parts.IsLast() {
				repeats[key]++
			}
			if repeats[key] > 0 {
				key = element(key, repeats[key]-1)
				lines[key] = cmp.Or(lines[key], line)
			}
		}
		if expression.Kind != unstable.KeyValue {
			table = key
		}
	}
	return lines
}

func subkey(table, key string) string {
	if table == "" {
		return key
	}
	return table + "." + key
}

func element(list string, index int) string { return list + "." + strconv.Itoa(index) }

// line returns the line of a key, or else of the nearest table around it, or else 0.
func (s *source) line(key string) int {
	for s != nil && key != "" {
		if line, found := s.lines[key]; found {
			return line
		}
		key = key[:max(strings.LastIndexByte(key, '.'), 0)]
	}
	return 0
}

// Where returns "file:line" for a key such as "partitions" or "replica.0.workers", to begin a
// message about it. It returns less when the file does not state the key, or there is no file.
func (c *Config) Where(key string) string {
	if c.source == nil {
		return "cluster configuration"
	}
	if line := c.source.line(key); line > 0 {
		return fmt.Sprintf("%s:%d", c.source.path, line)
	}
	return c.source.path
}

// mistakes collects what is wrong with a Config, so that one run names all of it.
type mistakes struct {
	config *Config
	found  []mistake
}

type mistake struct {
	line int
	err  error
}

// maxMistakes bounds a report: a file of another kind has a mistake on every line.
const maxMistakes = 20

func (m *mistakes) add(key, format string, args ...any) {
	place := m.config.Where(key)
	if m.config.source == nil && key != "" {
		place += ", " + key
	}
	err := fmt.Errorf("%s: %s", place, fmt.Sprintf(format, args...))
	m.found = append(m.found, mistake{line: m.config.source.line(key), err: err})
}

func (m *mistakes) err() error {
	slices.SortStableFunc(m.found, func(a, b mistake) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for _, found := range m.found[:min(len(m.found), maxMistakes)] {
		errs = append(errs, found.err)
	}
	if rest := len(m.found) - maxMistakes; rest > 0 {
		errs = append(errs, fmt.Errorf("and %d more mistakes", rest))
	}
	return errors.Join(errs...)
}
