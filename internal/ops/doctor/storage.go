package doctor

import (
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
)

func (e *exam) shards(replica *cluster.Replica) {
	before := len(e.findings)
	if err := datadir.Inspect(e.config, replica.Name); err != nil {
		e.report(Problem, "shards", "put the directories right as it says; the replica refuses to start until then", "%v", err)
	}
	partitionsOn, order := map[uint64][]int{}, []uint64(nil)
	for partition, dir := range replica.ShardDirs {
		device := e.filesystem(dir)
		if len(partitionsOn[device]) == 0 {
			order = append(order, device)
		}
		partitionsOn[device] = append(partitionsOn[device], partition)
	}
	e.filesystem(replica.DataDir)
	for _, device := range order {
		if partitions := partitionsOn[device]; len(partitions) > 1 {
			fix := fmt.Sprintf("before the first start: ppaxos-shards --owner ppaxos %q DEVICE...", replica.DataDir)
			e.report(Warning, "shards", fix, "partitions %v of %s share a filesystem, so their fsyncs wait for each other",
				partitions, replica.Name)
		}
	}
	if len(e.findings) == before {
		e.ok("shards", "each partition of %s has a filesystem of its own", replica.Name)
	}
}

// filesystem checks where dir is or would be made, and returns that filesystem's device number.
func (e *exam) filesystem(dir string) uint64 {
	var file unix.Stat_t
	for unix.Stat(dir, &file) != nil && dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
	}
	if err := unix.Access(dir, unix.W_OK|unix.X_OK); err != nil {
		e.report(Problem, "shards", "run this as the user that runs the replica, and let that user own it", "%q is not writable: %v", dir, err)
	}
	var usage unix.Statfs_t
	if unix.Statfs(dir, &usage) != nil {
		return file.Dev
	}
	if usage.Type == unix.TMPFS_MAGIC {
		e.report(Warning, "shards", "put it on a disk", "%q is in memory, so nothing in it survives a reboot", dir)
	}
	if usage.Bavail < usage.Blocks/20 {
		e.report(Warning, "shards", "free some space: a replica with a full disk stops answering", "%q is over 95%% full", dir)
	}
	return file.Dev
}
