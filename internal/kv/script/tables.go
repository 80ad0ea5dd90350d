package script

import (
	"sort"

	lua "github.com/yuin/gopher-lua"
)

func (in *interpreter) openTable() {
	library := in.library("table", functions{"concat": in.tableConcat, "insert": in.insert, "remove": in.remove, "sort": in.sort})
	in.borrow(lua.OpenTable, library, "getn", "maxn")
}

func (in *interpreter) tableConcat(l *lua.LState) int {
	table, out, separator := l.CheckTable(1), builder{budget: &in.budget}, ""
	if l.Get(2) != lua.LNil {
		separator = checkString(l, 2)
	}
	for i, last := optInt(l, 3, 1), optInt(l, 4, table.Len()); i <= last; i++ {
		value := table.RawGet(lua.LNumber(i))
		if !lua.LVCanConvToString(value) {
			fail(l, "invalid value (%s) at index %d in table for 'concat'", value.Type(), i)
		}
		if out.add(display(value)); i < last {
			out.add(separator)
		}
	}
	return results(l, out.result())
}

func (in *interpreter) insert(l *lua.LState) int {
	table := in.writable(l, 1)
	end := table.Len() + 1
	position := end
	switch l.GetTop() {
	case 2:
	case 3:
		position = checkInt(l, 2)
	default:
		fail(l, "wrong number of arguments to 'insert'")
	}
	for i := end; i > position; i-- {
		in.work(1)
		in.store(table, lua.LNumber(i), table.RawGet(lua.LNumber(i-1)))
	}
	in.store(table, lua.LNumber(position), l.Get(-1))
	return 0
}

func (in *interpreter) remove(l *lua.LState) int {
	table := in.writable(l, 1)
	length := table.Len()
	position := optInt(l, 2, length)
	if position < 1 || position > length {
		return 0
	}
	return results(l, table.Remove(position))
}

func (in *interpreter) sort(l *lua.LState) int {
	table := in.writable(l, 1)
	less := l.LessThan
	if l.Get(2) != lua.LNil {
		order := l.CheckFunction(2)
		less = func(a, b lua.LValue) bool { return lua.LVAsBool(callFor(l, order, a, b)) }
	}
	in.charge(slotCost * table.Len())
	values := make([]lua.LValue, table.Len())
	for i := range values {
		values[i] = table.RawGetInt(i + 1)
	}
	sort.Slice(values, func(i, j int) bool {
		// Comparing two long strings is itself much work.
		text, _ := values[i].(lua.LString)
		in.work(1 + len(text))
		return less(values[i], values[j])
	})
	for i, value := range values {
		table.RawSetInt(i+1, value)
	}
	return 0
}

// entries visits a table's fields in the order of pairs.
func entries(table *lua.LTable) func(yield func(key, value lua.LValue) bool) {
	return func(yield func(key, value lua.LValue) bool) {
		for key, value := table.Next(lua.LNil); key != lua.LNil && yield(key, value); {
			key, value = table.Next(key)
		}
	}
}

// shape counts a table's fields, and returns the highest key if all are positive integers, else -1.
func (b *budget) shape(table *lua.LTable) (count, highest int) {
	for key := range entries(table) {
		b.work(1)
		count++
		if index, ok := key.(lua.LNumber); ok && highest >= 0 && index >= 1 && index == lua.LNumber(int32(index)) {
			highest = max(highest, int(index))
		} else {
			highest = -1
		}
	}
	return count, highest
}
