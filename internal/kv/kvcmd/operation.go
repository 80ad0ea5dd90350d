package kvcmd

import (
	"encoding/binary"
	"iter"
)

// operation is one decoded operation. A scan has its prefix in key, its start in value and its
// limit in number.
type operation struct {
	code       opcode
	key, value []byte
	// name is a second key, or a field of a hash.
	name           []byte
	list           []byte
	number, option int64
}

// fields is the set of fields that follow a code, in this order.
type fields uint8

const (
	hasKey fields = 1 << iota
	hasName
	hasValue
	hasList
	hasNumber
	hasOption
	// steers is no field: it marks an operation that runs even in a branch that is not taken.
	steers
	// vital marks one whose problem rejects the whole command.
	vital
)

type definition struct {
	fields fields
	run    func(*execution, *operation) Problem
}

// definitions is filled by init, because running a parcel refers back to it.
var definitions [opcodeCount]definition

func init() {
	definitions = [opcodeCount]definition{
		opNoop:         {hasValue | steers, runControl},
		opGet:          {hasKey, runGet},
		opPut:          {hasKey | hasValue, runPut},
		opDelete:       {hasKey, runDelete},
		opIncrement:    {hasKey | hasNumber, runIncrement},
		opPutIfAbsent:  {hasKey | hasValue, runPutIf},
		opPutIfPresent: {hasKey | hasValue, runPutIf},
		opExtend:       {hasKey | hasValue, runExtend},
		opLength:       {hasKey, runLength},
		opScan:         {hasKey | hasValue | hasNumber, runScan},
		opScanKeys:     {hasKey | hasValue | hasNumber, runScan},
		opIfAbsent:     {hasKey, runCondition},
		opIfPresent:    {hasKey, runCondition},
		opIfEqual:      {hasKey | hasValue, runCondition},
		opIfDigest:     {hasKey | hasValue, runCondition},
		opThen:         {steers, runControl},
		opElse:         {steers, runControl},
		opEnd:          {steers, runControl},
		opAllOrNothing: {steers, runControl},

		opSet:      {hasKey | hasValue | hasNumber | hasOption, runSet},
		opExpire:   {hasKey | hasNumber | hasOption, runExpire},
		opPersist:  {hasKey, runPersist},
		opLifetime: {hasKey, runReadExpiry},
		opDeadline: {hasKey, runReadExpiry},
		opTime:     {hasOption, runTime},
		opToken:    {hasKey, runToken},

		opGetRange:    {hasKey | hasNumber | hasOption, runGetRange},
		opSetRange:    {hasKey | hasValue | hasNumber, runSetRange},
		opAddFloat:    {hasKey | hasValue, runAddFloat},
		opBitFields:   {hasKey | hasList, runBitFields},
		opCombineBits: {hasKey | hasList | hasOption, runCombineBits},

		opType:      {hasKey, runType},
		opRename:    {hasKey | hasName | hasOption, runCopy},
		opCopy:      {hasKey | hasName | hasOption, runCopy},
		opList:      {hasKey | hasValue | hasNumber | hasOption, runList},
		opCount:     {hasValue | hasNumber, runCount},
		opRandomKey: {hasNumber, runRandomKey},
		opFlush:     {0, runFlush},

		opHashSet:         {hasKey | hasList | hasOption, onHash(runHashSet)},
		opHashGet:         {hasKey | hasList, onHash(runHashGet)},
		opHashDelete:      {hasKey | hasList, onHash(runHashDelete)},
		opHashLength:      {hasKey, onHash(runHashLength)},
		opHashFieldLength: {hasKey | hasName, onHash(runHashFieldLength)},
		opHashIncrement:   {hasKey | hasName | hasNumber, onHash(runHashIncrement)},
		opHashAddFloat:    {hasKey | hasName | hasValue, onHash(runHashAddFloat)},
		opHashRead:        {hasKey | hasOption, onHash(runHashRead)},
		opHashScan:        {hasKey | hasName | hasNumber, onHash(runHashScan)},
		opHashSample:      {hasKey | hasNumber | hasOption, onHash(runHashSample)},

		opWatch:            {hasKey | hasNumber, runWatch},
		opRequireUnchanged: {hasKey | hasNumber | vital, runRequireUnchanged},
		opYield:            {hasNumber, runYield},
		opReserve:          {hasKey | hasNumber, runReserve},
		opRelease:          {hasKey, runRelease},
		opExport:           {hasKey, runExport},
		opAsOf:             {hasNumber, runAsOf},
		opForget:           {0, runForget},
		opRequireResults:   {hasValue | vital, runRequireResults},
		opUndo:             {0, runUndo},

		opPutPart:   {hasKey | hasValue | hasNumber | hasOption | vital, runPutPart},
		opGetPart:   {hasKey | hasNumber | hasOption | vital, runGetPart},
		opRunParcel: {hasKey | hasNumber | hasOption | vital, runParcel},
		opSpool:     {hasKey | hasNumber, runSpool},

		opPutScript:   {hasName | hasValue, runPutScript},
		opGetScript:   {hasName, runGetScript},
		opHasScript:   {hasName, runGetScript},
		opDropScripts: {0, runDropScripts},
	}
}

// decode reads the first operation of a command that is not empty, and returns the rest.
func (o *operation) decode(command []byte, upgraded bool) ([]byte, Problem) {
	*o = operation{code: opcode(command[0])}
	if o.code == 0 || o.code >= opcodeCount || (o.code > opAllOrNothing && !upgraded) {
		return nil, ErrMalformed
	}
	rest, ok, has := command[1:], true, definitions[o.code].fields
	if has&hasKey != 0 {
		o.key, rest, ok = cutField(rest)
	}
	if ok && has&hasName != 0 {
		o.name, rest, ok = cutField(rest)
	}
	if ok && has&hasValue != 0 {
		o.value, rest, ok = cutField(rest)
	}
	if ok && has&hasList != 0 {
		o.list, rest, ok = cutField(rest)
	}
	if ok && has&hasNumber != 0 {
		o.number, rest, ok = cutNumber(rest)
	}
	if ok && has&hasOption != 0 {
		o.option, rest, ok = cutNumber(rest)
	}
	switch {
	case !ok:
		return nil, ErrMalformed
	case max(len(o.key), len(o.name)) > MaxKey:
		return nil, ErrKeyTooLarge
	case len(o.value) > MaxValue:
		return nil, ErrValueTooLarge
	}
	return rest, o.checkList()
}

// checkList bounds the items, which are names and values in turn for opHashSet, and otherwise names.
func (o *operation) checkList() Problem {
	isValue := false
	for rest := o.list; len(rest) > 0; isValue = !isValue && o.code == opHashSet {
		item, after, ok := cutField(rest)
		switch rest = after; {
		case !ok:
			return ErrMalformed
		case !isValue && len(item) > MaxKey:
			return ErrKeyTooLarge
		case len(item) > MaxValue:
			return ErrValueTooLarge
		}
	}
	if isValue {
		return ErrMalformed
	}
	return noProblem
}

// items walks a list that has been checked.
func items(list []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(list) > 0 {
			var item []byte
			if item, list, _ = cutField(list); !yield(item) {
				return
			}
		}
	}
}

func cutField(b []byte) (field, rest []byte, ok bool) {
	length, size := binary.Uvarint(b)
	if size <= 0 || length > uint64(len(b)-size) {
		return nil, nil, false
	}
	end := size + int(length)
	return b[size:end:end], b[end:], true
}

func cutNumber(b []byte) (number int64, rest []byte, ok bool) {
	number, size := binary.Varint(b)
	if size <= 0 {
		return 0, nil, false
	}
	return number, b[size:], true
}
