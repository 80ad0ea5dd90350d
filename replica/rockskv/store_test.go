package rockskv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const defaultBudget = 192 << 20

func newOpener(t testing.TB, memory int64, stores int) *Opener {
	opener := NewOpener(memory, stores)
	t.Cleanup(func() { statetest.Must(t, opener.Close()) })
	return opener
}

func create(t *testing.T, opener *Opener) (state.Store, string) {
	dir := t.TempDir()
	opened, err := opener.Open(dir, true)
	statetest.Must(t, err)
	t.Cleanup(func() { statetest.Must(t, opened.Close()) })
	return opened, dir
}

func TestConformance(t *testing.T) { statetest.Conformance(t, newOpener(t, defaultBudget, 65).Open) }

func BenchmarkStore(b *testing.B) { statetest.Benchmarks(b, newOpener(b, defaultBudget, 2).Open) }

func TestLdbShowsOnlyTheData(t *testing.T) {
	opened, dir := create(t, newOpener(t, defaultBudget, 1))
	statetest.Must(t, opened.Write([]state.Write{
		{Key: []byte("colour"), Value: []byte("green")},
		{Space: state.Replication, Key: []byte("position"), Value: []byte("7")},
	}))
	for _, when := range []string{"open", "closed"} {
		output, err := exec.CommandContext(t.Context(), "ldb", "--db="+dir, "scan").CombinedOutput()
		// Later versions of ldb put an arrow between key and value.
		if err != nil || strings.Replace(string(output), " ==> ", " : ", 1) != "colour : green\n" {
			t.Fatalf("ldb scan of the %s store: %q, %v", when, output, err)
		}
		statetest.Must(t, opened.Close())
	}
}

func TestBudgetHoldsForEveryShape(t *testing.T) {
	for _, total := range []int64{64 << 20, defaultBudget, 8 << 30} {
		for stores := 1; stores <= 65; stores++ {
			if b := divide(total, stores); b.cache+b.writeBuffers(stores) != total || b.cache < total/3 {
				t.Errorf("%d bytes over %d stores gave %+v", total, stores, b)
			}
		}
	}
}

func TestLogAndMemoryStayBoundedUnderReads(t *testing.T) {
	const memory = 16 << 20
	opener := newOpener(t, memory, 1)
	opened, dir := create(t, opener)
	statetest.Must(t, opened.Write([]state.Write{{Key: []byte("old"), Value: []byte("put")}}))
	limit, result := opener.budget.logLimit(), make([]byte, 4<<10)
	for range 5 * limit / int64(len(result)) {
		statetest.Must(t, opened.Write([]state.Write{{Space: state.Replication, Key: []byte("session"), Value: result}}))
	}
	for deadline := time.Now().Add(time.Minute); logBytes(t, dir) > 2*limit; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the log files hold %d bytes, with a limit of %d", logBytes(t, dir), limit)
		}
	}
	counts := opener.Counters()
	if used := counts["gauge_memtable_bytes"] + counts["gauge_cache_bytes"]; used == 0 || used > memory {
		t.Errorf("%d bytes are in use, with a budget of %d", used, memory)
	}
}

func logBytes(t *testing.T, dir string) (total int64) {
	logs, err := filepath.Glob(filepath.Join(dir, "*.log"))
	statetest.Must(t, err)
	for _, name := range logs {
		// RocksDB may have removed it since.
		if info, err := os.Stat(name); err == nil {
			total += info.Size()
		}
	}
	return total
}

func TestCountersOutliveTheirStore(t *testing.T) {
	opener := newOpener(t, defaultBudget, 1)
	opened, _ := create(t, opener)
	statetest.Must(t, opened.Write([]state.Write{{Key: []byte("a")}, {Key: []byte("b")}}))
	statetest.Must(t, opened.Sync())
	counts := opener.Counters()
	for _, gauges := range []map[string]string{familyGauges, databaseGauges} {
		for name, property := range gauges {
			if _, ok := counts[name]; !ok {
				t.Errorf("RocksDB has no property %s", property)
			}
		}
	}
	statetest.Must(t, opened.Close())
	if counts = opener.Counters(); counts["writes"] != 2 || counts["batches"] != 1 || counts["syncs"] != 1 || counts["gauge_stores"] != 0 {
		t.Errorf("counters after Close: %v", counts)
	}
}

func TestWriteAndGetAllocateNothing(t *testing.T) {
	opened, _ := create(t, newOpener(t, defaultBudget, 1))
	writes := []state.Write{{Key: []byte("b"), Value: []byte("1")}, {Key: []byte("a"), Value: []byte("2")}}
	buffer := make([]byte, 0, 8)
	allocations := testing.AllocsPerRun(100, func() {
		err := opened.Write(writes)
		if _, found, _ := opened.Get(state.Data, writes[0].Key, buffer); err != nil || !found {
			t.Fatal(found, err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestVersionIsTheToolsVersion(t *testing.T) {
	output, err := exec.CommandContext(t.Context(), "ldb", "--version").Output()
	if err != nil || !strings.HasSuffix(string(output), " "+Version()+"\n") {
		t.Errorf("Version() = %q; ldb says %q, %v", Version(), output, err)
	}
}

// RocksDB's threads last as long as the process, so the first database is opened in a new one.
func TestBackgroundThreadsAreNotPinned(t *testing.T) {
	if os.Getenv("PPAXOS_TEST_CHILD") == "" {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), "PPAXOS_TEST_CHILD=1")
		if output, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		return
	}
	var pin unix.CPUSet
	for cpu := 0; pin.Count() == 0; cpu++ {
		if startCPUs.IsSet(cpu) {
			pin.Set(cpu)
		}
	}
	runtime.LockOSThread()
	statetest.Must(t, unix.SchedSetaffinity(0, &pin))
	opened, _ := create(t, newOpener(t, 1, 1))
	// This is enough for many flushes and a compaction.
	for i := range 200 {
		statetest.Must(t, opened.Write([]state.Write{{Key: fmt.Append(nil, i%7), Value: make([]byte, 16<<10)}}))
	}
	threads, err := os.ReadDir("/proc/self/task")
	statetest.Must(t, err)
	pooled := 0
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		statetest.Must(t, err)
		var cpus unix.CPUSet
		statetest.Must(t, unix.SchedGetaffinity(id, &cpus))
		name, err := os.ReadFile(filepath.Join("/proc/self/task", thread.Name(), "comm"))
		statetest.Must(t, err)
		if strings.HasPrefix(string(name), "rocksdb:") {
			pooled++
		}
		want := startCPUs
		if id == unix.Gettid() {
			want = pin
		}
		if cpus != want {
			t.Errorf("thread %q may use %d CPUs, want %d", name, cpus.Count(), want.Count())
		}
	}
	if pooled == 0 {
		t.Error("found none of RocksDB's threads")
	}
}
