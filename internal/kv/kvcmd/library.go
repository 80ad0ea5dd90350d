package kvcmd

import "github.com/partitioned-paxos/ppaxos/internal/kv/keyspace"

// Gateways share the sources of scripts through the store, so that a script loaded through one runs
// through all. Replicas never run them. These operations need the partition of the empty key.

// AppendPutScript adds the storing of a source, which may push out all the others. It has no result.
func AppendPutScript(command []byte, name string, source []byte) []byte {
	return appendField(appendKeyed(command, opPutScript, name), source)
}

func runPutScript(e *execution, op *operation) Problem {
	keyspace.PutScript(&e.keys, op.name, op.value)
	return noProblem
}

// AppendGetScript adds a read of a source, whose result is Value or Missing.
func AppendGetScript(command []byte, name string) []byte {
	return appendKeyed(command, opGetScript, name)
}

// AppendHasScript is AppendGetScript with OK in place of the Value.
func AppendHasScript(command []byte, name string) []byte {
	return appendKeyed(command, opHasScript, name)
}

func runGetScript(e *execution, op *operation) Problem {
	source, found := keyspace.Script(&e.keys, op.name)
	if found && op.code == opGetScript {
		return e.bytes(Value, source)
	}
	return e.answer(found, Missing)
}

// AppendDropScripts adds the removal of all the sources. It has no result.
func AppendDropScripts(command []byte) []byte { return append(command, byte(opDropScripts)) }

func runDropScripts(e *execution, _ *operation) Problem {
	keyspace.DropScripts(&e.keys)
	return noProblem
}
