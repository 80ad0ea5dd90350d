package statetest

import (
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
)

const sectorSize = 512

// change is a write, or with no data a truncation, after which the file is size bytes long.
type change struct {
	at, size int
	data     string
}

// cachedFile is a file's changes, of which the first synced are durable.
type cachedFile struct {
	changes      []change
	synced, size int
}

// afterPowerLoss gives each sector, and the length, its state at some moment since the last fsync.
func (f *cachedFile) afterPowerLoss(random *rand.Rand) []byte {
	anyMoment := func() int { return f.synced + random.IntN(len(f.changes)-f.synced+1) }
	moment := []func() int{
		func() int { return f.synced },
		func() int { return len(f.changes) },
		anyMoment,
		func() int {
			if random.IntN(40) == 0 {
				return anyMoment()
			}
			return len(f.changes)
		},
	}[random.IntN(4)]
	var content []byte
	moments := map[int]int{}
	for i, c := range f.changes[:moment()] {
		content = append(content, make([]byte, max(c.size-len(content), 0))...)[:c.size]
		for at, end := c.at, c.at+len(c.data); at < end; at += sectorSize - at%sectorSize {
			sector := at / sectorSize
			if _, chosen := moments[sector]; !chosen {
				moments[sector] = moment()
			}
			if i < moments[sector] {
				copy(content[at:min(end, (sector+1)*sectorSize)], c.data[at-c.at:])
			}
		}
	}
	return content
}

// link gives a file the name to and takes away the name from. Either may be empty.
type link struct {
	from, to string
	file     *cachedFile
}

// cachedDir follows the system calls on one directory, and knows what of it is durable.
type cachedDir struct {
	path  string
	names map[string]*cachedFile
	// The first synced links are durable.
	links  []link
	synced int
	// open is by descriptor, and has self for the directory. Files are written at their ends or with pwrite.
	open map[int]*cachedFile
	self *cachedFile
	// syncing has, for each fsync under way, how many changes or links it covers.
	syncing map[*call]int
}

func newCachedDir(path string) *cachedDir {
	return &cachedDir{
		path: path, names: map[string]*cachedFile{}, open: map[int]*cachedFile{}, self: new(cachedFile), syncing: map[*call]int{},
	}
}

func (d *cachedDir) follow(s step) {
	switch {
	case len(s.texts) > 0 && (s.name == "openat" || strings.HasPrefix(s.name, "rename") || strings.HasPrefix(s.name, "unlink")):
		if s.end && s.result >= 0 {
			d.followName(s.call)
		}
	case d.open[s.number(0)] == nil:
	case s.name == "close" && !s.end:
		delete(d.open, s.number(0))
	case s.name != "close":
		d.followContent(s, d.open[s.number(0)])
	}
}

func (d *cachedDir) followName(c *call) {
	if filepath.Clean(c.texts[0]) == d.path && c.name == "openat" {
		d.open[c.result] = d.self
	}
	if filepath.Dir(filepath.Clean(c.texts[0])) != d.path {
		return
	}
	name := filepath.Base(c.texts[0])
	switch file := d.names[name]; {
	case strings.HasPrefix(c.name, "unlink"):
		d.link(link{from: name})
	case strings.HasPrefix(c.name, "rename"):
		d.link(link{from: name, to: filepath.Base(c.texts[1]), file: file})
	case file == nil:
		d.open[c.result] = new(cachedFile)
		d.link(link{to: name, file: d.open[c.result]})
	default:
		if d.open[c.result] = file; strings.Contains(c.words[1], "O_TRUNC") {
			file.add(change{})
		}
	}
}

func (d *cachedDir) link(l link) {
	d.links = append(d.links, l)
	l.apply(d.names)
}

func (l link) apply(names map[string]*cachedFile) {
	if delete(names, l.from); l.to != "" {
		names[l.to] = l.file
	}
}

func (f *cachedFile) add(c change) { f.changes, f.size = append(f.changes, c), c.size }

func (d *cachedDir) followContent(s step, file *cachedFile) {
	count, synced := len(file.changes), &file.synced
	if file == d.self {
		count, synced = len(d.links), &d.synced
	}
	switch sync := strings.HasSuffix(s.name, "sync"); {
	case sync && !s.end:
		d.syncing[s.call] = count
	case !s.end || s.result < 0:
	case sync:
		*synced = max(*synced, d.syncing[s.call])
	case s.name == "ftruncate":
		file.add(change{size: s.number(1)})
	default:
		at := file.size
		if s.name == "pwrite64" {
			at = s.number(2)
		}
		file.add(change{at: at, size: max(file.size, at+s.result), data: s.texts[0][:s.result]})
	}
}

// afterPowerLoss keeps any subset of the files made or removed since the directory's last fsync. As on
// every journalling file system, a rename lasts only if the changes to the directory before it do.
func (d *cachedDir) afterPowerLoss(random *rand.Rand) Files {
	kept := make([]bool, len(d.links))
	for i, ordered := len(d.links)-1, false; i >= 0; i-- {
		kept[i] = ordered || i < d.synced || random.IntN(3) != 0
		ordered = ordered || kept[i] && d.links[i].from != "" && d.links[i].to != ""
	}
	names, image := map[string]*cachedFile{}, Files{}
	for i, l := range d.links {
		if kept[i] {
			l.apply(names)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		image[name] = names[name].afterPowerLoss(random)
	}
	return image
}
