package script

import (
	"context"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// What the interpreter's objects take, roughly, with the room that they keep for growth.
const (
	stringCost   = 32
	tableCost    = 512
	slotCost     = 48
	entryCost    = 192
	functionCost = 128
	upvalueCost  = 64
	// sourceCost is for each byte of source that a script compiles.
	sourceCost = 128
)

// stepsPerCheck is how much work a library function does between two looks at the clock.
const stepsPerCheck = 1 << 12

// budget ends a run that passes a limit. The interpreter looks at ctx before each instruction, so a
// script that catches the error gets no further.
type budget struct {
	ctx              context.Context
	cancel           context.CancelCauseFunc
	allocated, limit int
	steps            int
}

func (b *budget) abort(cause error) {
	b.cancel(cause)
	panic(cause)
}

// charge counts memory, before it is allocated wherever a script chooses the amount.
func (b *budget) charge(bytes int) {
	if bytes < 0 || bytes > b.limit-b.allocated {
		b.abort(ErrMemory)
	}
	b.allocated += bytes
	b.work(1)
}

// work counts steps outside the interpreter's loop.
func (b *budget) work(steps int) {
	if b.steps += steps; b.steps >= stepsPerCheck {
		b.steps = 0
		if b.ctx.Err() != nil {
			b.abort(context.Cause(b.ctx))
		}
	}
}

// newString charges for a string that has been built.
func (b *budget) newString(text string) lua.LString {
	b.charge(stringCost + len(text))
	return lua.LString(text)
}

func (b *budget) newTable(l *lua.LState, slots, entries int) *lua.LTable {
	b.charge(tableCost)
	return l.CreateTable(slots, entries)
}

// store sets a field without metamethods.
func (b *budget) store(table *lua.LTable, key, value lua.LValue) {
	if table.RawGet(key) == lua.LNil {
		if value == lua.LNil {
			return
		}
		if index, ok := arrayIndex(key); ok {
			// The interpreter fills an array up to any index that is set.
			b.charge(slotCost * max(index-table.Len(), 1))
		} else {
			b.charge(entryCost)
		}
	}
	table.RawSet(key, value)
}

func arrayIndex(key lua.LValue) (int, bool) {
	number, ok := key.(lua.LNumber)
	return int(number), ok && number >= 1 && number < lua.LNumber(lua.MaxArrayIndex) && number == lua.LNumber(int(number))
}

// builder makes a string whose length a script chooses.
type builder struct {
	budget *budget
	text   strings.Builder
}

func (b *builder) add(parts ...string) {
	for _, part := range parts {
		b.budget.charge(len(part))
		b.text.WriteString(part)
	}
}

func (b *builder) result() lua.LString {
	b.budget.charge(stringCost)
	return lua.LString(b.text.String())
}
