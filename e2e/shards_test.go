package e2e

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func runShardScript(t *testing.T, args ...string) testbed.Result {
	t.Helper()
	return testbed.Exec(t, filepath.Join(testbed.Root(t), "scripts/shards.sh"), args...)
}

// unmountAfter detaches whatever the test has mounted on the directories, and so frees the loop devices.
func unmountAfter(t *testing.T, dirs ...string) {
	t.Cleanup(func() {
		for _, dir := range dirs {
			_ = unix.Unmount(dir, unix.MNT_DETACH) // It may not be mounted.
		}
	})
}

func TestTheShardScriptRefusesWhateverHoldsData(t *testing.T) {
	const size = 48 << 20
	dir := filepath.Join(t.TempDir(), "my disks")
	data := filepath.Join(dir, "replica")
	testbed.Must(t, os.MkdirAll(filepath.Join(data, "shard3", "file"), 0o755))
	unmountAfter(t, data+"/shard0", data+"/shard1", data+"/shard2", data+"/shard3")
	image := func(name string, offset int64, content string) string {
		file, err := os.Create(filepath.Join(dir, name))
		testbed.Must(t, err)
		_, err = file.WriteAt([]byte(content), offset)
		testbed.Must(t, errors.Join(err, file.Truncate(size), file.Close()))
		return file.Name()
	}
	attach := func(image string) string {
		device := strings.TrimSpace(testbed.MustExec(t, "losetup", "--find", "--show", image))
		t.Cleanup(func() { testbed.MustExec(t, "losetup", "--detach", device) })
		return device
	}
	blank, formatted, behindDevice := image("blank", 0, ""), image("formatted", 0, ""), image("behind", 0, "")
	testbed.MustExec(t, "mkfs.ext4", "-q", formatted)
	device := attach(behindDevice)
	for _, test := range []struct {
		args []string
		want string
	}{
		{[]string{data, blank, formatted}, "holds data (ext4)"},
		{[]string{data, blank, attach(image("raw", 5<<20, "x"))}, "holds data of an unknown kind"},
		{[]string{data, blank, image("tail", size-1, "x")}, "holds data of an unknown kind"},
		{[]string{data, blank, behindDevice}, "is attached to a loop device"},
		{[]string{data, blank, dir + "/./blank"}, "is listed twice"},
		{[]string{data, blank, dir + "/absent"}, "give a --size"},
		{[]string{"--first", "2", data, blank, device}, "shard3 holds data, which a mount would hide"},
	} {
		if result := runShardScript(t, test.args...); result.Code != 1 || !strings.Contains(result.Stderr, test.want) {
			t.Fatalf("want a refusal that says %q, got %s", test.want, result)
		}
	}
	if content, err := os.ReadFile(blank); err != nil || !bytes.Equal(content, make([]byte, size)) {
		t.Fatalf("a refused run wrote to the good image (%v)", err)
	}

	made := runShardScript(t, data, device, blank)
	requireText(t, made.String(), "exit code 0", "UUID=", `my\040disks/replica/shard1 ext4 noatime,loop,nofail 0 2`)
	testbed.MustExec(t, "mountpoint", data+"/shard0")
	requireText(t, runShardScript(t, "--first", "2", data, device).String(), "exit code 1", "is mounted")
}

func TestShardsOnLoopMounts(t *testing.T) {
	c := initLocalCluster(t, "--partitions", "2")
	replica, images := c.Config.Replicas[0], []string{c.Dir + "/0.img", c.Dir + "/1.img"}
	unmountAfter(t, replica.ShardDirs...)
	requireText(t, runShardScript(t, "--size", "256M", replica.DataDir, images[0], images[1]).String(), "exit code 0")
	requireText(t, c.MustRun("doctor"), "each partition of replica0 has a filesystem of its own", "partitions [0 1] of replica1 share")
	c.Start()
	c.MustRun("kv", "put", "key", "value")
	start := func(flags ...string) testbed.Result {
		return c.Run(append([]string{"replica", "--name", "replica0"}, flags...)...)
	}
	variant := func(old, with string) string {
		text, err := os.ReadFile(c.File)
		testbed.Must(t, errors.Join(err, os.WriteFile(c.File+".variant", bytes.ReplaceAll(text, []byte(old), []byte(with)), 0o600)))
		return "--cluster=" + c.File + ".variant"
	}
	requireRefusal(t, start(variant("127.0.0.1:", "127.0.0.3:")), replica.DataDir, "it is in use")

	c.Kill("replica0")
	requireRefusal(t, start(variant("partitions = 2", "partitions = 3")), "cluster.toml.variant:14: partitions", "set it back")
	mount := func(image, shard int) { testbed.MustExec(t, "mount", images[image], replica.ShardDirs[shard]) }
	testbed.MustExec(t, "umount", replica.ShardDirs[1])
	requireRefusal(t, start(), "is missing from "+replica.ShardDirs[1], "--join")
	requireText(t, c.Run("doctor", "--name", "replica0").String(), "exit code 1", "is missing from")

	testbed.MustExec(t, "umount", replica.ShardDirs[0])
	mount(0, 1)
	mount(1, 0)
	requireRefusal(t, start("--join"), replica.ShardDirs[0]+` holds "partition 1"`)

	testbed.MustExec(t, "umount", replica.ShardDirs...)
	mount(0, 0)
	mount(1, 1)
	c.StartNode("replica0")
	waitHealed(t, c)
	requireText(t, c.MustRun("verify"), "agree on 1 keys")
}

func TestDoctorFindsASmallMTUAndAnAbsentHost(t *testing.T) {
	dir := t.TempDir()
	testbed.MustExec(t, testbed.Binary(t), "init", "--dir", dir, "--data-dir", "data", "192.0.2.1", "192.0.2.2")
	host, _ := testbed.NewNetns(t).AddHost("192.0.2.1/24")
	host.IP("link", "set", "eth0", "mtu", "1400")
	host.IP("route", "add", "unreachable", "192.0.2.2")
	doctor := func() string {
		return host.Start(testbed.Binary(t), "doctor", "--cluster", dir+"/cluster.toml").Wait().String()
	}
	requireText(t, doctor(), "exit code 1", "none leads to 192.0.2.2", "replica1 does not answer")
	host.IP("route", "delete", "unreachable", "192.0.2.2")
	requireText(t, doctor(), "exit code 1", "the route to 192.0.2.2 carries 1400 bytes", "set mtu = 1400")
}
