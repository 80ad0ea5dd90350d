package poll

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// reservedLoops counts the loops that have a Go processor to themselves.
var (
	reservedLoops atomic.Int32
	resizing      sync.Mutex
)

// ReserveProcessors raises GOMAXPROCS by one for each loop until release is called. A spinning loop
// holds a Go processor, so without this the goroutines that fsync or serve status would wait for
// the runtime to preempt it. It suits a program that is a node; a client library leaves the
// setting alone.
func ReserveProcessors(loops int) (release func()) {
	resize(loops)
	return func() { resize(-loops) }
}

// processorsReserved reports whether the loops still have their processors. The program may have
// lowered GOMAXPROCS since, and loops that then slept on theirs would starve every other goroutine.
func processorsReserved() bool {
	loops := int(reservedLoops.Load())
	return loops > 0 && runtime.GOMAXPROCS(0) > loops
}

func resize(change int) {
	resizing.Lock()
	defer resizing.Unlock()
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + change)
	reservedLoops.Add(int32(change))
}
