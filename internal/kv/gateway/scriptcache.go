package gateway

import (
	"sync"

	"github.com/partitioned-paxos/ppaxos/internal/kv/script"
)

const (
	maxCachedScripts     = 4096
	maxCachedScriptBytes = 16 << 20
)

// scriptCache has compiled scripts by their digests. When it is full it drops some at random.
type scriptCache struct {
	mutex    sync.Mutex
	byDigest map[string]*script.Script
	bytes    int
}

func (c *scriptCache) find(digest string) *script.Script {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.byDigest[digest]
}

func (c *scriptCache) add(compiled *script.Script) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.byDigest == nil {
		c.byDigest = map[string]*script.Script{}
	}
	if c.byDigest[compiled.SHA] != nil {
		return
	}
	c.bytes += compiled.Size
	for digest, other := range c.byDigest {
		if len(c.byDigest) < maxCachedScripts && c.bytes <= maxCachedScriptBytes {
			break
		}
		delete(c.byDigest, digest)
		c.bytes -= other.Size
	}
	c.byDigest[compiled.SHA] = compiled
}

func (c *scriptCache) clear() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.byDigest, c.bytes = nil, 0
}
