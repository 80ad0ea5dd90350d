// Package inspect reads a RocksDB store's files before RocksDB does, and changes none of them. It tells
// damage from what a crash leaves, and finds the part of the logs that is a prefix of the writes.
package inspect

import (
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const currentFile = "CURRENT"

// Survey is what was found in a store that is not damaged.
type Survey struct {
	// Lengths has, by name, how much of the manifest and of each log recovery may read.
	Lengths map[string]uint64
	// Tables names the table files in use, whose ends are sound.
	Tables []string
	// Leftovers names files of work that was never finished. They hold nothing that is needed.
	Leftovers []string
}

type inspector struct {
	Survey
	dir    string
	synced Synced
	token  []byte
	// ours says that the record describes the store's latest opening. It does not after a program that
	// keeps none has opened it, which then left a newer manifest.
	ours           bool
	names          []string
	logs           []uint64
	manifestNumber uint64
	manifest       *manifest
}

// Store inspects the store in dir against its record. The error for a directory that has no store
// wraps fs.ErrNotExist, and that for damage state.ErrDamaged.
func Store(dir string, synced Synced) (*Survey, error) {
	i := &inspector{Survey: Survey{Lengths: map[string]uint64{}}, dir: dir, synced: synced, token: AppendToken(nil, synced.Token)}
	// In a store that is open, this order finds every file that the manifest needs.
	for _, step := range []func() error{i.readCurrent, i.readManifest, i.list, i.checkTables, i.checkLogs} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	i.Leftovers = slices.DeleteFunc(i.names, func(name string) bool { return !i.isLeftover(name) })
	return &i.Survey, nil
}

func damage(dir, name, what string) error {
	return fmt.Errorf("%w: %s %s", state.ErrDamaged, filepath.Join(dir, name), what)
}

func (i *inspector) damage(name, what string) error { return damage(i.dir, name, what) }

func (i *inspector) read(name string) ([]byte, error) {
	content, err := os.ReadFile(filepath.Join(i.dir, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, i.damage(name, "is missing")
	}
	return content, err
}

func (i *inspector) readCurrent() error {
	entries, err := os.ReadDir(i.dir)
	if err != nil {
		return err
	}
	if len(entries) == 0 {
		return fs.ErrNotExist
	}
	content, err := i.read(currentFile)
	if err != nil {
		return err
	}
	name, ended := strings.CutSuffix(string(content), "\n")
	number, ok := numberIn(name, manifestName)
	if !ok || !ended {
		return i.damage(currentFile, "does not name a manifest")
	}
	if number < i.synced.Manifest {
		return i.damage(currentFile, fmt.Sprintf("names %s, and %s says that %s has replaced it", name, SyncedFile, manifestName(i.synced.Manifest)))
	}
	if _, err := os.Stat(filepath.Join(i.dir, name)); errors.Is(err, fs.ErrNotExist) {
		return i.damage(currentFile, fmt.Sprintf("names %s, which is missing", name))
	}
	i.manifestNumber, i.ours = number, number == i.synced.Manifest
	return nil
}

// readManifest takes the edits up to the first that is not whole. If that is damage beyond what the
// record covers, the state before it is still right as long as all its files are there.
func (i *inspector) readManifest() error {
	name := manifestName(i.manifestNumber)
	file, err := i.read(name)
	if err != nil {
		return err
	}
	if i.ours {
		hash := fnv.New64a()
		hash.Write(file[:min(i.synced.ManifestLength, uint64(len(file)))])
		if hash.Sum64() != i.synced.ManifestHash {
			return i.damage(name, fmt.Sprintf("does not start with the %d bytes that %s says were fsynced", i.synced.ManifestLength, SyncedFile))
		}
	}
	in := records{file: file}
	i.manifest = newManifest()
	for edit, ok := in.next(); ok; edit, ok = in.next() {
		if !i.manifest.apply(edit) {
			return i.damage(name, fmt.Sprintf("has a record before byte %d that this store did not write", in.end))
		}
	}
	if (in.garbled && !i.ours) || i.manifest.familyCount != families {
		return i.damage(name, fmt.Sprintf("is whole only up to byte %d", in.end))
	}
	i.Lengths[name] = uint64(in.end)
	return nil
}

func (i *inspector) list() error {
	entries, err := os.ReadDir(i.dir)
	for _, entry := range entries {
		i.names = append(i.names, entry.Name())
		if number, ok := numberIn(entry.Name(), logName); ok {
			i.logs = append(i.logs, number)
		}
	}
	slices.Sort(i.logs)
	return err
}

func (i *inspector) checkTables() error {
	for _, number := range slices.Sorted(maps.Keys(i.manifest.tables)) {
		if err := i.checkTable(tableName(number), i.manifest.tables[number]); err != nil {
			return err
		}
		i.Tables = append(i.Tables, tableName(number))
	}
	return nil
}

func (i *inspector) checkTable(name string, size uint64) (err error) {
	file, err := os.Open(filepath.Join(i.dir, name))
	if errors.Is(err, fs.ErrNotExist) {
		return i.damage(name, "is missing, and "+manifestName(i.manifestNumber)+" lists it")
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if uint64(info.Size()) != size {
		return i.damage(name, fmt.Sprintf("has %d bytes, and %s says %d", info.Size(), manifestName(i.manifestNumber), size))
	}
	part, err := checkTail(file, size)
	if err == nil && part != "" {
		return i.damage(name, "has a damaged "+part)
	}
	return err
}

func (i *inspector) isLeftover(name string) bool {
	if number, ok := numberIn(name, tableName); ok {
		_, used := i.manifest.tables[number]
		return !used && !i.manifest.retired[number]
	}
	if number, ok := numberIn(name, manifestName); ok {
		return number != i.manifestNumber
	}
	if number, ok := numberIn(name, logName); ok {
		info, err := os.Stat(filepath.Join(i.dir, name))
		return err == nil && info.Size() == 0 && number > max(i.synced.Log, i.manifest.oldestLog())
	}
	return strings.HasSuffix(name, ".dbtmp")
}

func logName(number uint64) string      { return fmt.Sprintf("%06d.log", number) }
func tableName(number uint64) string    { return fmt.Sprintf("%06d.sst", number) }
func manifestName(number uint64) string { return fmt.Sprintf("MANIFEST-%06d", number) }

// numberIn returns the number that format turns into name, if there is one.
func numberIn(name string, format func(uint64) string) (uint64, bool) {
	number, err := strconv.ParseUint(strings.TrimFunc(name, func(r rune) bool { return r < '0' || r > '9' }), 10, 64)
	return number, err == nil && format(number) == name
}

var tableByNumber = regexp.MustCompile(`table file \d+\b`)

// NameTables gives the names of the table files that one of RocksDB's messages mentions by number.
func NameTables(message string) string {
	return tableByNumber.ReplaceAllStringFunc(message, func(mention string) string {
		number, _ := strconv.ParseUint(strings.TrimPrefix(mention, "table file "), 10, 64)
		return tableName(number)
	})
}
