package filestore

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// disk lets real files play the page cache, and tracks what a power loss would leave of them. As in
// Linux, a failed fsync forgets which bytes it had to store.
type disk struct {
	mutex sync.Mutex
	// failAt is the number of the operation that fails, counting from 1.
	failAt, operations int
	beforeSync         func()
	inodes             map[uint64]*inode
	// named is what the directory durably calls fileName.
	named *inode
}

type inode struct {
	durable []byte
	dirty   []func(contents []byte) []byte
}

type diskFile struct {
	*os.File
	disk  *disk
	inode *inode
}

func inodeNumber(path string) (uint64, error) {
	var info syscall.Stat_t
	err := syscall.Stat(path, &info)
	return info.Ino, err
}

func (d *disk) open(path string, flags int) (file, error) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.fails() {
		return nil, syscall.EIO
	}
	opened, err := os.OpenFile(path, flags, 0o600)
	if err != nil {
		return nil, err
	}
	number, err := inodeNumber(path)
	if d.inodes == nil {
		d.inodes = map[uint64]*inode{}
	}
	if d.inodes[number] == nil || flags&os.O_TRUNC != 0 {
		d.inodes[number] = new(inode)
	}
	return &diskFile{File: opened, disk: d, inode: d.inodes[number]}, err
}

func (d *disk) fails() bool {
	d.operations++
	return d.operations == d.failAt
}

func resized(contents []byte, size int) []byte {
	return append(contents, make([]byte, max(size-len(contents), 0))...)[:size]
}

func (f *diskFile) WriteAt(data []byte, at int64) (int, error) {
	f.disk.mutex.Lock()
	defer f.disk.mutex.Unlock()
	var failure error
	if f.disk.fails() {
		if at == 0 {
			return 0, syscall.EIO
		}
		data, failure = data[:len(data)/2], syscall.ENOSPC
	}
	kept := slices.Clone(data)
	f.inode.dirty = append(f.inode.dirty, func(contents []byte) []byte {
		contents = resized(contents, max(len(contents), int(at)+len(kept)))
		copy(contents[at:], kept)
		return contents
	})
	written, err := f.File.WriteAt(data, at)
	return written, errors.Join(err, failure)
}

func (f *diskFile) Truncate(size int64) error {
	f.disk.mutex.Lock()
	defer f.disk.mutex.Unlock()
	f.inode.dirty = append(f.inode.dirty, func(contents []byte) []byte { return resized(contents, int(size)) })
	return f.File.Truncate(size)
}

func (f *diskFile) Sync() error {
	if f.disk.beforeSync != nil {
		f.disk.beforeSync()
	}
	f.disk.mutex.Lock()
	defer f.disk.mutex.Unlock()
	dirty := f.inode.dirty
	f.inode.dirty = nil
	if f.disk.fails() {
		return syscall.EIO
	}
	for _, change := range dirty {
		f.inode.durable = change(f.inode.durable)
	}
	// Only the directory has such an entry.
	if number, err := inodeNumber(filepath.Join(f.Name(), fileName)); err == nil {
		f.disk.named = f.disk.inodes[number]
	}
	return nil
}

// afterPowerLoss returns the store's file with what was synced and a random part of the rest.
func (d *disk) afterPowerLoss(random *rand.Rand) []byte {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	contents := slices.Clone(d.named.durable)
	for _, change := range d.named.dirty {
		if random.IntN(2) == 0 {
			contents = change(contents)
		}
	}
	return contents
}

// Each I/O operation fails in turn. The store is reopened as a replica would, must have every
// write that returned, and after a power loss must have a prefix that covers the last Sync.
func TestEveryFailureKeepsAcknowledgedWrites(t *testing.T) {
	scratch := t.TempDir()
	for failAt := 1; ; failAt++ {
		device := &disk{}
		dir := directory{path: t.TempDir(), openFile: device.open}
		opened, err := open(dir, true, 0)
		statetest.Must(t, err)
		device.failAt = device.operations + failAt
		random, model := rand.New(rand.NewPCG(uint64(failAt), 5)), statetest.NewModel()
		sinceSync := []statetest.Model{model.Clone()}
		for step := range 24 {
			if step%3 == 2 {
				if err = opened.Sync(); err == nil {
					sinceSync = sinceSync[:0]
				}
			} else {
				err = model.Write(opened,
					state.Write{Key: []byte{byte(step % 2)}, Value: make([]byte, 40+step)},
					state.Write{Space: state.Replication, Key: []byte("step"), Value: []byte{byte(step)}})
			}
			sinceSync = append(sinceSync, model.Clone())
			if err != nil {
				statetest.Must(t, opened.Close())
				opened, err = open(dir, false, 0)
				statetest.Must(t, err)
				model.Check(t, opened)
			}
			// Every other compaction runs beside the next steps.
			if step%2 == 0 {
				opened.compactor.Wait()
			}
			survivor, err := openBytes(t, scratch, device.afterPowerLoss(random))
			if err != nil || !slices.ContainsFunc(sinceSync, statetest.Read(t, survivor).Equal) {
				t.Fatalf("failure at operation %d, power loss after step %d: writes are lost (%v)", failAt, step, err)
			}
			statetest.Must(t, survivor.Close())
		}
		statetest.Must(t, opened.Close())
		if device.operations < device.failAt {
			return
		}
	}
}

func TestWriteDoesNotWaitForAnyFsync(t *testing.T) {
	device, model := &disk{}, statetest.NewModel()
	opened, err := open(directory{path: t.TempDir(), openFile: device.open}, true, defaultSlack)
	statetest.Must(t, err)
	random, stalled, resume := rand.New(rand.NewPCG(6, 6)), make(chan bool), make(chan bool)
	device.beforeSync = func() { stalled <- true; <-resume }
	statetest.Must(t, model.Write(opened, statetest.RandomWrites(random)...))
	opened.startCompaction()
	go func() {
		defer close(stalled)
		if err := opened.Sync(); err != nil {
			t.Error(err)
		}
		opened.compactor.Wait()
	}()
	for range stalled {
		statetest.Must(t, model.Write(opened, statetest.RandomWrites(random)...))
		resume <- true
	}
	statetest.Must(t, errors.Join(opened.failed(), opened.Close()))
	device.beforeSync = nil
	opened, err = open(opened.dir, false, defaultSlack)
	statetest.Must(t, err)
	model.Check(t, opened)
	statetest.Must(t, opened.Close())
}
