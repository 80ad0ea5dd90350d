package cluster

import (
	"bytes"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// Marshal writes a completed Config as a commented cluster file, to be kept in dir. Paths under dir
// become relative, so the directory can be moved as a whole.
func (c *Config) Marshal(dir string) ([]byte, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, fmt.Errorf("directory of the cluster file: %w", err)
	}
	w := writer{dir: dir}
	w.printf("# A Partitioned Paxos cluster. Every node and client reads the same file.\nversion = %d\n", formatVersion)
	for _, s := range c.settings() {
		if !reflect.ValueOf(s.field).Elem().IsZero() {
			w.printf("\n# %s\n%s\n", s.help, w.statement(s))
		}
	}
	w.printf("\n# Switches hold the agreement roles. The first leader is the primary.")
	for i := range c.Switches {
		s := &c.Switches[i]
		usual := Switch{Node: Node{Address: s.Address}}
		usual.setDefaults(dir)
		w.node("switch", s.settings(), usual.settings(), s.Ports)
		for _, link := range s.Links {
			w.table("switch.link", link.settings(), (&Link{Port: -1}).settings())
		}
	}
	w.printf("\n# Replicas hold the data.")
	for i := range c.Replicas {
		r := &c.Replicas[i]
		usual := Replica{Node: Node{Address: r.Address}, DataDir: r.DataDir}
		usual.setDefaults(dir, c.Partitions)
		usual.DataDir = ""
		w.node("replica", r.settings(), usual.settings(), r.Ports)
	}
	for _, client := range c.Clients {
		w.node("client", client.settings(), (&Node{IO: DPDK}).settings(), client.Ports)
	}
	return w.text.Bytes(), w.err
}

type writer struct {
	dir  string
	text bytes.Buffer
	err  error
}

func (w *writer) printf(format string, args ...any) { fmt.Fprintf(&w.text, format, args...) }

func (w *writer) node(kind string, settings, usual []setting, ports []Port) {
	w.table(kind, settings, usual)
	for _, port := range ports {
		w.table(kind+".port", port.settings(), new(Port).settings())
	}
}

// table writes the address and whatever differs from the usual.
func (w *writer) table(header string, settings, usual []setting) {
	w.printf("\n[[%s]]\n", header)
	for i, s := range settings {
		unset := reflect.ValueOf(s.field).Elem().IsZero() && s.key != "port"
		if unset || s.key != "address" && reflect.DeepEqual(s.field, usual[i].field) {
			continue
		}
		w.printf("%s", w.statement(s))
		if s.help != "" {
			w.printf(" # %s", s.help)
		}
		w.printf("\n")
	}
}

func (w *writer) statement(s setting) string {
	value := reflect.ValueOf(s.field).Elem().Interface()
	switch typed := value.(type) {
	case location:
		value = w.relative(string(typed))
	case locations:
		paths := slices.Clone(typed)
		for i := range paths {
			paths[i] = w.relative(paths[i])
		}
		value = paths
	case fmt.Stringer:
		value = typed.String()
	}
	text, err := toml.Marshal(table{s.key: value})
	if err != nil {
		w.err = fmt.Errorf("writing %s: %w", s.key, err)
	}
	return strings.TrimSpace(string(text))
}

func (w *writer) relative(path string) string {
	if inside, err := filepath.Rel(w.dir, path); err == nil && filepath.IsLocal(inside) {
		return inside
	}
	return path
}
