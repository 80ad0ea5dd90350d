package script

import (
	"encoding/binary"
	"math"

	lua "github.com/yuin/gopher-lua"
)

// MessagePack's type bytes. Each of the families has its sizes in the codes that follow.
const (
	packFixMap, packFixArray, packFixString = 0x80, 0x90, 0xa0
	packNil, packFalse, packTrue            = 0xc0, 0xc2, 0xc3
	packFloat32, packFloat64                = 0xca, 0xcb
	packUint8, packInt8, packString8        = 0xcc, 0xd0, 0xd9
	packArray16, packMap16, packFixNegative = 0xdc, 0xde, 0xe0
)

// maxPackNesting is the depth at which cmsgpack writes nil for a table.
const maxPackNesting = 16

func (in *interpreter) openMessagePack() {
	in.library("cmsgpack", functions{
		"pack": func(l *lua.LState) int {
			l.CheckAny(1)
			p := packer{builder{budget: &in.budget}}
			for i := range l.GetTop() {
				p.value(l.Get(i+1), 0)
			}
			return results(l, p.out.result())
		},
		"unpack": func(l *lua.LState) (count int) {
			for u := (unpacker{l, &in.budget, checkString(l, 1)}); u.rest != ""; count++ {
				l.Push(u.value(0))
			}
			return count
		},
	})
}

type packer struct{ out builder }

// head writes a type byte and the low bytes of a number.
func (p *packer) head(code int, number uint64, size int) {
	p.out.add(string(append([]byte{byte(code)}, binary.BigEndian.AppendUint64(nil, number)[8-size:]...)))
}

// length writes the shortest head for a count, in a family whose first code takes size bytes.
func (p *packer) length(count uint64, fixed, fixedLimit, code, size int) {
	if count < uint64(fixedLimit) {
		p.head(fixed+int(count), 0, 0)
		return
	}
	for ; size < 8 && count>>(8*size) != 0; size *= 2 {
		code++
	}
	p.head(code, count, size)
}

func (p *packer) number(number float64) {
	switch integer := int64(number); {
	case float64(integer) != number && float64(float32(number)) == number:
		p.head(packFloat32, uint64(math.Float32bits(float32(number))), 4)
	case float64(integer) != number:
		p.head(packFloat64, math.Float64bits(number), 8)
	case integer >= 0:
		p.length(uint64(integer), 0, packFixMap, packUint8, 1)
	case integer >= -32:
		p.head(int(integer), 0, 0)
	default:
		code, size := packInt8, 1
		for ; integer>>(8*size-1) != -1; size *= 2 {
			code++
		}
		p.head(code, uint64(integer), size)
	}
}

func (p *packer) value(value lua.LValue, depth int) {
	table, isTable := value.(*lua.LTable)
	switch text, isString := value.(lua.LString); {
	case isString:
		p.length(uint64(len(text)), packFixString, 32, packString8, 1)
		p.out.add(string(text))
	case value.Type() == lua.LTNumber:
		p.number(float64(value.(lua.LNumber)))
	case value == lua.LTrue:
		p.head(packTrue, 0, 0)
	case value == lua.LFalse:
		p.head(packFalse, 0, 0)
	case isTable && depth < maxPackNesting:
		p.table(table, depth+1)
	default:
		p.head(packNil, 0, 0)
	}
}

func (p *packer) table(table *lua.LTable, depth int) {
	count, highest := p.out.budget.shape(table)
	if count == highest {
		p.length(uint64(count), packFixArray, 16, packArray16, 2)
		for i := range count {
			p.value(table.RawGet(lua.LNumber(i+1)), depth)
		}
		return
	}
	p.length(uint64(count), packFixMap, 16, packMap16, 2)
	for key, value := range entries(table) {
		p.value(key, depth)
		p.value(value, depth)
	}
}

type unpacker struct {
	l      *lua.LState
	budget *budget
	rest   string
}

func (u *unpacker) take(size uint64) (taken string) {
	if size > uint64(len(u.rest)) {
		fail(u.l, "Missing bytes in input.")
	}
	taken, u.rest = u.rest[:size], u.rest[size:]
	return taken
}

func (u *unpacker) unsigned(size uint64) (number uint64) {
	for _, b := range []byte(u.take(size)) {
		number = number<<8 | uint64(b)
	}
	return number
}

func (u *unpacker) value(depth int) lua.LValue {
	switch code := u.unsigned(1); {
	case depth > maxNesting:
	case code < packFixMap || code >= packFixNegative:
		return lua.LNumber(int8(code))
	case code < packFixString:
		return u.table(code&0xf, code < packFixArray, depth)
	case code < packNil:
		return u.budget.newString(u.take(code - packFixString))
	case code == packNil:
		return lua.LNil
	case code == packFalse || code == packTrue:
		return lua.LBool(code == packTrue)
	case code == packFloat32:
		return lua.LNumber(math.Float32frombits(uint32(u.unsigned(4))))
	case code == packFloat64:
		return lua.LNumber(math.Float64frombits(u.unsigned(8)))
	case code >= packUint8 && code < packInt8:
		return lua.LNumber(u.unsigned(1 << (code - packUint8)))
	case code >= packInt8 && code < packInt8+4:
		size := uint64(1) << (code - packInt8)
		return lua.LNumber(int64(u.unsigned(size)<<(64-8*size)) >> (64 - 8*size))
	case code >= packString8 && code < packArray16:
		return u.budget.newString(u.take(u.unsigned(1 << (code - packString8))))
	case code >= packArray16:
		return u.table(u.unsigned(2<<(code&1)), code >= packMap16, depth)
	}
	fail(u.l, "Bad data format in input.")
	return nil
}

func (u *unpacker) table(count uint64, isMap bool, depth int) *lua.LTable {
	table := u.budget.newTable(u.l, 1, 1)
	for i := range count {
		var key lua.LValue = lua.LNumber(i + 1)
		if isMap {
			key = checkKey(u.l, u.value(depth+1))
		}
		u.budget.store(table, key, u.value(depth+1))
	}
	return table
}
