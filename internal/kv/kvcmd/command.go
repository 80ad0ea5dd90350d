package kvcmd

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Limits of one command. Replicas apply them deterministically, so they are part of the format.
const (
	MaxKey     = 64 << 10
	MaxValue   = 1 << 20
	MaxCommand = wire.MaxCommand
	MaxReply   = wire.MaxReply
	// MaxOperations and MaxRead bound the time for which a command holds its partitions. Each
	// entry of a scan counts as an operation.
	MaxOperations = 1 << 16
	MaxRead       = 128 << 20
	// MaxPage bounds the entries of one scan.
	MaxPage = 10_000
	// MaxParcel bounds a command or a reply that travels in parts of PartSize.
	MaxParcel = 6 << 20
	PartSize  = 1 << 20
)

type opcode byte

const (
	opNoop opcode = iota + 1
	opGet
	opPut
	opDelete
	opIncrement
	opPutIfAbsent
	opPutIfPresent
	opExtend
	opLength
	opScan
	opScanKeys
	opIfAbsent
	opIfPresent
	opIfEqual
	opIfDigest
	opThen
	opElse
	opEnd
	opAllOrNothing

	// These need level 2.
	opSet
	opExpire
	opPersist
	opLifetime
	opDeadline
	opTime
	opToken
	opGetRange
	opSetRange
	opAddFloat
	opBitFields
	opCombineBits
	opType
	opRename
	opCopy
	opList
	opCount
	opRandomKey
	opFlush
	opHashSet
	opHashGet
	opHashDelete
	opHashLength
	opHashFieldLength
	opHashIncrement
	opHashAddFloat
	opHashRead
	opHashScan
	opHashSample
	opWatch
	opRequireUnchanged
	opYield
	opReserve
	opRelease
	opExport
	opAsOf
	opForget
	opRequireResults
	opUndo
	opPutPart
	opGetPart
	opRunParcel
	opSpool
	opPutScript
	opGetScript
	opHasScript
	opDropScripts
	opcodeCount
)

// longestCompared is the longest value that a condition carries whole. A longer one travels as its
// SHA-256, so that swapping one largest value for another fits a command.
const longestCompared = 1 << 10

// Text is a key or a value, as a string or as bytes.
type Text interface{ ~string | ~[]byte }

func appendField[T Text](b []byte, field T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func appendKeyed[K Text](command []byte, code opcode, key K) []byte {
	return appendField(append(command, byte(code)), key)
}

func appendNumbers(command []byte, numbers ...int64) []byte {
	for _, number := range numbers {
		command = binary.AppendVarint(command, number)
	}
	return command
}

// appendList adds a field that is itself a list of fields.
func appendList(command []byte, items [][]byte) []byte {
	var list []byte
	for _, item := range items {
		list = appendField(list, item)
	}
	return appendField(command, list)
}

func flag(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

// AppendNoop adds an operation that does nothing and has no result. Padding is ignored.
func AppendNoop(command, padding []byte) []byte {
	return appendField(append(command, byte(opNoop)), padding)
}

// AppendGet adds a read, whose result is Value or Missing. On a hash it fails, and so does an operation
// on the same key that comes right after it: what is meant to return a string and replace it spares a hash.
func AppendGet[K Text](command []byte, key K) []byte { return appendKeyed(command, opGet, key) }

// AppendPut adds a write, whose result is OK. It replaces a hash, and removes a deadline.
func AppendPut[K Text](command []byte, key K, value []byte) []byte {
	return appendField(appendKeyed(command, opPut, key), value)
}

// AppendPutIfAbsent adds a write to a missing key. Its result is OK, or False if the key exists.
func AppendPutIfAbsent[K Text](command []byte, key K, value []byte) []byte {
	return appendField(appendKeyed(command, opPutIfAbsent, key), value)
}

// AppendPutIfPresent adds a write to an existing key. Its result is OK, or False if it is missing.
func AppendPutIfPresent[K Text](command []byte, key K, value []byte) []byte {
	return appendField(appendKeyed(command, opPutIfPresent, key), value)
}

// AppendDelete adds a removal, whose result is OK, or Missing if there was no such key.
func AppendDelete[K Text](command []byte, key K) []byte { return appendKeyed(command, opDelete, key) }

// AppendIncrement adds delta to a value in decimal, taking a missing key as 0. Its result is the
// sum as an Integer, or Failed.
func AppendIncrement[K Text](command []byte, key K, delta int64) []byte {
	return binary.AppendVarint(appendKeyed(command, opIncrement, key), delta)
}

// AppendExtend adds suffix to the end of a value, taking a missing key as empty. Its result is the
// new length as an Integer, or Failed.
func AppendExtend[K Text](command []byte, key K, suffix []byte) []byte {
	return appendField(appendKeyed(command, opExtend, key), suffix)
}

// AppendLength adds a read of a value's length, whose result is Integer or Missing.
func AppendLength[K Text](command []byte, key K) []byte { return appendKeyed(command, opLength, key) }

// AppendScan adds a read of up to limit keys that have the prefix, in order from start. Its results
// are a Key and a Value for each, then More with the next page's start, or OK after the last page.
// Large values, expired keys and hashes make a page shorter, or even empty. The command must hold every partition with such keys.
func AppendScan[K Text](command []byte, prefix, start K, limit int) []byte {
	return appendScan(command, opScan, prefix, start, limit)
}

// AppendScanKeys is AppendScan without the values, and with the keys of hashes.
func AppendScanKeys[K Text](command []byte, prefix, start K, limit int) []byte {
	return appendScan(command, opScanKeys, prefix, start, limit)
}

func appendScan[K Text](command []byte, code opcode, prefix, start K, limit int) []byte {
	return binary.AppendVarint(appendField(appendKeyed(command, code, prefix), start), int64(limit))
}

// AppendIfAbsent adds the condition that a key is missing. Conditions have no result: see AppendThen.
func AppendIfAbsent[K Text](command []byte, key K) []byte {
	return appendKeyed(command, opIfAbsent, key)
}

// AppendIfPresent adds the condition that a key exists.
func AppendIfPresent[K Text](command []byte, key K) []byte {
	return appendKeyed(command, opIfPresent, key)
}

// AppendIfEqual adds the condition that a key exists and has this value.
func AppendIfEqual[K Text](command []byte, key K, value []byte) []byte {
	if len(value) <= longestCompared {
		return appendField(appendKeyed(command, opIfEqual, key), value)
	}
	digest := sha256.Sum256(value)
	return appendField(appendKeyed(command, opIfDigest, key), digest[:])
}

// AppendThen starts the operations that run only if every condition since the last End holds. Its
// result is OK if they do, else False. An operation that does not run has no result.
func AppendThen(command []byte) []byte { return append(command, byte(opThen)) }

// AppendElse starts the operations that run only if a condition does not hold.
func AppendElse(command []byte) []byte { return append(command, byte(opElse)) }

// AppendEnd forgets the conditions: the operations after it always run.
func AppendEnd(command []byte) []byte { return append(command, byte(opEnd)) }

// AppendAllOrNothing makes a later operation that fails reject the whole command. Without it that
// operation's result is Failed and the others take effect.
func AppendAllOrNothing(command []byte) []byte { return append(command, byte(opAllOrNothing)) }
