package clientcore

import "github.com/partitioned-paxos/ppaxos/internal/protocol/wire"

// packingReach is how many queued values are searched for one with the same partitions and room.
const packingReach = 8

// queue packs one log's commands into values, which wait here for a Seq.
type queue struct {
	values list
	pool   *pool
	log    uint16
	// room is the length of the longest body, and batch the most commands in one.
	room, batch int
}

func (q *queue) empty() bool { return q.values.head == nil }

// add copies a command into a value, which it returns.
func (q *queue) add(tag uint64, bytes []byte, partitions uint64) *value {
	var v *value
	if size := wire.CommandHeadSize + len(bytes); size <= q.room {
		v = q.valueWithRoom(size, partitions)
		v.body = wire.AppendCommand(v.body, bytes)
	} else {
		v = q.pool.take(q.log, wire.KindFragment, partitions)
		v.body = append(v.body, bytes...)
		q.values.pushBack(v)
	}
	v.commands = append(v.commands, command{tag: tag, size: int32(len(bytes))})
	return v
}

func (q *queue) valueWithRoom(size int, partitions uint64) *value {
	for v, reach := q.values.tail, packingReach; v != nil && reach > 0; v, reach = v.prev, reach-1 {
		if v.partitions == partitions {
			if q.hasRoom(v, size) {
				return v
			}
			break
		}
	}
	v := q.pool.take(q.log, wire.KindCommands, partitions)
	q.values.pushBack(v)
	return v
}

func (q *queue) hasRoom(v *value, size int) bool {
	return v.kind == wire.KindCommands && len(v.commands) < q.batch && len(v.body)+size <= q.room
}

// stillFilling reports whether a value is the last in line and could take another command like its first.
func (q *queue) stillFilling(v *value) bool {
	return v.next == nil && q.hasRoom(v, wire.CommandHeadSize+int(v.commands[0].size))
}
