package kvcmd

import (
	"github.com/partitioned-paxos/ppaxos/internal/kv/keyspace"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Import puts a key that was exported into another store, which is at level 2 and lacks it.
func Import(tx state.Tx, key, exported []byte) error {
	var held, deadline int64
	ok := false
	if held, exported, ok = cutNumber(exported); ok {
		deadline, exported, ok = cutNumber(exported)
	}
	var fields []keyspace.Field
	for ok && Type(held) == Hash && len(exported) > 0 {
		var field keyspace.Field
		if field.Name, exported, ok = cutField(exported); ok {
			field.Value, exported, ok = cutField(exported)
		}
		if ok {
			field.Order, exported, ok = cutNumber(exported)
		}
		fields = append(fields, field)
	}
	if !ok || Type(held) < None || Type(held) > Hash {
		return ErrBadReply
	}
	e := executions.Get().(*execution)
	defer executions.Put(e)
	e.keys.Begin(tx)
	entry := e.keys.Load(key)
	if entry.Deadline = deadline; Type(held) == String {
		e.keys.Put(&entry, exported)
	} else {
		keyspace.FieldsOf(&e.keys, &entry).Replace(fields)
		e.keys.Update(&entry)
	}
	e.keys.End()
	return nil
}
