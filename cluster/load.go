package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"
)

const maxFileSize = 1 << 20

// Load reads and checks a cluster file. Its error names every mistake with its line and remedy.
func Load(path string) (*Config, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cluster file: %w (`ppaxos init` and `ppaxos dev` write one)", err)
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("cluster file: %w", err)
	}
	return Parse(data, path)
}

// Parse is Load for a file that has been read. Relative paths in it start at path's directory.
func Parse(data []byte, path string) (*Config, error) {
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: over 1 MiB, so it is not a cluster file", path)
	}
	text, err := cleanText(data, path)
	if err != nil {
		return nil, err
	}
	var document table
	if err := toml.Unmarshal(text, &document); err != nil {
		return nil, syntaxError(err, text, path)
	}
	config := &Config{source: &source{path: path, lines: indexLines(text)}}
	r := reader{mistakes{config: config}}
	if r.version(document) {
		r.cluster(document)
	}
	if err := r.err(); err != nil {
		return nil, err
	}
	if err := config.complete(filepath.Dir(path)); err != nil {
		return nil, err
	}
	return config, nil
}

func syntaxError(err error, text []byte, path string) error {
	var located *toml.DecodeError
	if !errors.As(err, &located) {
		return fmt.Errorf("%s: %w", path, err)
	}
	row, _ := located.Position()
	lines := bytes.Split(text, []byte("\n"))
	line := string(lines[min(row, len(lines))-1])
	remedy := "write key = value, once for each key, with text in straight quotes"
	statement, _, _ := strings.Cut(line, "#")
	if odd := strings.IndexFunc(statement, isLookalike); odd >= 0 {
		remedy = fmt.Sprintf("replace %+q with its plain ASCII form", []rune(statement[odd:])[0])
	}
	cause := strings.Map(printable, strings.TrimPrefix(located.Error(), "toml: "))
	return fmt.Errorf("%s:%d: %s in %.80q: %s", path, row, cause, line, remedy)
}

// isLookalike matches the quotes, dashes and spaces that word processors and web pages put in.
func isLookalike(r rune) bool {
	return r > unicode.MaxASCII && unicode.In(r, unicode.Zs, unicode.Pi, unicode.Pf, unicode.Pd, unicode.Cf)
}

func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return '?'
}

type table = map[string]any

// reader moves a parsed document into its Config.
type reader struct{ mistakes }

func (r *reader) version(document table) bool {
	switch version, isNumber := document["version"].(int64); {
	case isNumber && version == formatVersion:
		return true
	case isNumber && version > formatVersion:
		r.add("version", "the file has format version %d and this ppaxos reads %d: upgrade ppaxos", version, formatVersion)
	case document["version"] != nil:
		r.add("version", "version cannot be %s: write %d, without quotes", describe(document["version"]), formatVersion)
	default:
		r.add("version", "a cluster file starts with the line: version = %d", formatVersion)
	}
	return false
}

func (r *reader) cluster(document table) {
	c := r.config
	r.settings("", document, c.settings(), "version", "switch", "replica", "client")
	c.Switches = readList(r, "", document, "switch", func(at string, t table, s *Switch) {
		r.settings(at, t, s.settings(), "port", "link")
		s.Ports = r.ports(at, t)
		s.Links = readList(r, at, t, "link", func(at string, t table, link *Link) {
			r.settings(at, t, link.settings())
			if _, stated := t["port"]; !stated {
				r.add(at, "the link has no port: add port = NUMBER")
			}
		})
	})
	c.Replicas = readList(r, "", document, "replica", func(at string, t table, replica *Replica) {
		r.settings(at, t, replica.settings(), "port")
		replica.Ports = r.ports(at, t)
	})
	c.Clients = readList(r, "", document, "client", func(at string, t table, client *Node) {
		r.settings(at, t, client.settings(), "port")
		client.Ports = r.ports(at, t)
	})
}

func (r *reader) ports(at string, node table) []Port {
	return readList(r, at, node, "port", func(at string, t table, port *Port) { r.settings(at, t, port.settings()) })
}

func readList[T any](r *reader, at string, parent table, key string, read func(string, table, *T)) []T {
	value, stated := parent[key]
	if !stated {
		return nil
	}
	tables, isList := listOf[table](value)
	if !isList {
		header := key
		if kind, _, nested := strings.Cut(at, "."); nested {
			header = subkey(kind, key)
		}
		r.add(subkey(at, key), "%s is a list of tables: start each with [[%s]]", key, header)
	}
	items := make([]T, len(tables))
	for i, t := range tables {
		read(element(subkey(at, key), i), t, &items[i])
	}
	return items
}

// settings reads one table's keys, except those that the caller reads itself.
func (r *reader) settings(at string, t table, settings []setting, others ...string) {
	for _, key := range slices.Sorted(maps.Keys(t)) {
		index := slices.IndexFunc(settings, func(s setting) bool { return s.key == key })
		switch {
		case index >= 0:
			if want := assign(settings[index].field, t[key]); want != "" {
				r.add(subkey(at, key), "%s cannot be %s: write %s", key, describe(t[key]), want)
			}
		case !slices.Contains(others, key):
			r.add(subkey(at, key), "unknown key %.60q: %s", key, r.advice(key, slices.Concat(keysOf(settings), others)))
		}
	}
}

func (r *reader) advice(key string, known []string) string {
	if slices.Contains(keysOf(r.config.settings()), key) {
		return "it belongs to the whole cluster, so move it above the first table"
	}
	typed := strings.ToLower(key)
	nearest := slices.MinFunc(known, func(a, b string) int { return editDistance(typed, a) - editDistance(typed, b) })
	if editDistance(typed, nearest) <= 2 {
		return "did you mean " + nearest + "?"
	}
	return "remove it, or use one of " + strings.Join(known, ", ")
}

func keysOf(settings []setting) []string {
	keys := make([]string, len(settings))
	for i, s := range settings {
		keys[i] = s.key
	}
	return keys
}

// editDistance counts the bytes to insert, delete or replace to turn a into b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
