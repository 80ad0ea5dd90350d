package loadgen

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

const (
	// putOverhead is what a put adds to a short value, and noopOverhead what a no-op adds to its padding.
	putOverhead  = 3 + keySize
	noopOverhead = 2
	// A key's value is cut from a fixed text, at one of textStarts places that the key picks. Its
	// last versionSize bytes differ with each put, so that replicas which miss one disagree.
	textStarts  = 1 << 16
	versionSize = 8
)

// The ways in which a reply can be wrong.
var (
	errWrongReply = errors.New("the reply is not that of the command sent")
	errMissingKey = errors.New("a key that was written is missing")
	errWrongValue = errors.New("a read returned a value that was not written to its key")
)

type action uint8

const (
	doNothing action = iota
	doPut
	doGet
)

// operation is what it takes to check a command's reply.
type operation struct {
	action action
	count  uint8
	keys   [2]uint32
}

// workload makes commands and checks their replies. A command is valid until the next is made.
type workload struct {
	options    *Options
	partitions int
	random     *rand.Rand
	zipf       *zipf
	text       []byte
	noop       []byte
	// stable is the length of the part of a value that depends on its key alone.
	stable  int
	turn    int
	name    keyName
	command []byte
}

func newWorkload(options *Options, partitions int, seed uint64) *workload {
	w := &workload{
		options: options, partitions: partitions, random: rand.New(rand.NewPCG(seed, 0)),
		text: make([]byte, textStarts+putOverhead+options.ValueSize), stable: options.ValueSize,
	}
	const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
	sameEveryRun := rand.NewPCG(1, 1)
	for i := range w.text {
		w.text[i] = letters[sameEveryRun.Uint64()%uint64(len(letters))]
	}
	w.noop = kvcmd.AppendNoop(nil, w.text[:putOverhead+options.ValueSize-noopOverhead])
	if options.ValueSize >= 2*versionSize {
		w.stable -= versionSize
	}
	if options.Distribution == Zipfian {
		w.zipf = newZipf(options.Keys)
	}
	return w
}

func (w *workload) chance(share float64) bool {
	return share == 1 || share > 0 && w.random.Float64() < share
}

// next makes a command of the mix, and returns it with its set of partitions.
func (w *workload) next(op *operation) (command []byte, partitions uint64) {
	multi := w.chance(w.options.MultiShare)
	if !w.options.mix.keyed {
		*op = operation{}
		return w.noop, w.nextPartitions(multi)
	}
	*op = operation{action: doPut}
	if w.chance(w.options.mix.readShare) {
		op.action = doGet
	}
	key := w.drawKey()
	partitions = w.choose(key)
	w.command = w.appendChosen(w.command[:0], op, key)
	if multi {
		for key = w.drawKey(); w.choose(key) == partitions; {
			key = (key + 1) % uint32(w.options.Keys)
		}
		partitions |= w.choose(key)
		w.command = w.appendChosen(w.command, op, key)
	}
	return w.command, partitions
}

// put makes the command that writes one given key.
func (w *workload) put(op *operation, key uint32) (command []byte, partitions uint64) {
	*op = operation{action: doPut}
	partitions = w.choose(key)
	w.command = w.appendChosen(w.command[:0], op, key)
	return w.command, partitions
}

func (w *workload) nextPartitions(multi bool) uint64 {
	if w.turn++; w.turn == w.partitions {
		w.turn = 0
	}
	if !multi {
		return 1 << w.turn
	}
	return 1<<w.turn | 1<<((w.turn+1+w.random.IntN(w.partitions-1))%w.partitions)
}

func (w *workload) drawKey() uint32 {
	if w.zipf != nil {
		return w.zipf.key(w.random.Float64())
	}
	return w.random.Uint32N(uint32(w.options.Keys))
}

// choose spells a key for appendChosen, and returns the set with its partition.
func (w *workload) choose(key uint32) uint64 {
	w.name.set(key)
	return 1 << cluster.PartitionOf(w.name[:], w.partitions)
}

func (w *workload) appendChosen(command []byte, op *operation, key uint32) []byte {
	op.keys[op.count] = key
	op.count++
	if op.action == doGet {
		return kvcmd.AppendGet(command, w.name[:])
	}
	command = kvcmd.AppendPut(command, w.name[:], w.valueOf(key))
	if w.stable < w.options.ValueSize {
		const lowNibbles, lowerCaseA = 0x0f0f0f0f0f0f0f0f, 0x6161616161616161
		binary.LittleEndian.PutUint64(command[len(command)-versionSize:], w.random.Uint64()&lowNibbles+lowerCaseA)
	}
	return command
}

func (w *workload) valueOf(key uint32) []byte {
	return w.text[key*scatter/textStarts:][:w.options.ValueSize]
}

func (w *workload) check(op *operation, reply []byte) error {
	for _, key := range op.keys[:op.count] {
		result, rest, err := kvcmd.Next(reply)
		switch {
		case err != nil:
			return err
		case op.action == doPut && result.Kind == kvcmd.OK:
		case op.action == doPut, result.Kind != kvcmd.Value && result.Kind != kvcmd.Missing:
			return errWrongReply
		case result.Kind == kvcmd.Missing:
			return errMissingKey
		case len(result.Bytes) != w.options.ValueSize || !bytes.Equal(result.Bytes[:w.stable], w.valueOf(key)[:w.stable]):
			return errWrongValue
		}
		reply = rest
	}
	if len(reply) != 0 {
		return errWrongReply
	}
	return nil
}
