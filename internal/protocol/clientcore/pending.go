package clientcore

import "github.com/partitioned-paxos/ppaxos/internal/base/invariant"

// pending counts the commands that are neither done nor cancelled, and reports each one's end once.
type pending struct {
	count, bytes       int
	maxCount, maxBytes int
	done               func(tag uint64, reply []byte, err error)
}

// admit counts a new command, unless the limits leave no room. A lone command always has room.
func (p *pending) admit(size int) bool {
	if p.count >= p.maxCount || p.count > 0 && p.bytes+size > p.maxBytes {
		return false
	}
	p.count++
	p.bytes += size
	return true
}

// settle takes a command out of the pending ones.
func (p *pending) settle(c *command) {
	invariant.Check(!c.settled && p.count > 0, "a command ends once")
	c.settled = true
	p.count--
	p.bytes -= int(c.size)
}

// finish reports a command's end, unless it was cancelled.
func (p *pending) finish(c *command, reply []byte, err error) {
	if !c.settled {
		p.settle(c)
		p.done(c.tag, reply, err)
	}
}

func (p *pending) failAll(v *value, err error) {
	for i := range v.commands {
		p.finish(&v.commands[i], nil, err)
	}
}
