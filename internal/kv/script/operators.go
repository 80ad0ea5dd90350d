package script

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// maxMetatables bounds a chain of __newindex tables.
const maxMetatables = 100

// openOperators adds the functions that rewritten code calls.
func (in *interpreter) openOperators() {
	in.state.SetFuncs(in.globals, functions{concatName: in.concat, setName: in.set, madeName: in.made, keyName: in.key, numberName: coerce})
}

func (in *interpreter) concat(l *lua.LState) int {
	right := l.Get(-1)
	for next := l.GetTop() - 1; next > 0; {
		first := next + 1
		for first > 1 && lua.LVCanConvToString(right) && lua.LVCanConvToString(l.Get(first-1)) {
			first--
		}
		if first > next {
			right = concatByMetamethod(l, l.Get(next), right)
			next--
			continue
		}
		parts := make([]string, 0, next-first+2)
		for i := first; i <= next; i++ {
			parts = append(parts, display(l.Get(i)))
		}
		right, next = in.join(append(parts, display(right)), ""), first-1
	}
	return results(l, right)
}

func (in *interpreter) join(parts []string, separator string) lua.LString {
	in.charge(stringCost)
	for _, part := range parts {
		in.charge(len(part) + len(separator))
	}
	return lua.LString(strings.Join(parts, separator))
}

func concatByMetamethod(l *lua.LState, left, right lua.LValue) lua.LValue {
	for _, operand := range []lua.LValue{left, right} {
		if method := l.GetMetaField(operand, "__concat"); method != lua.LNil {
			return callFor(l, method, left, right)
		}
	}
	if lua.LVCanConvToString(left) {
		left = right
	}
	fail(l, "attempt to concatenate a %s value", left.Type())
	return nil
}

// callFor calls a function and returns its first result.
func callFor(l *lua.LState, function lua.LValue, args ...lua.LValue) lua.LValue {
	l.Push(function)
	l.Call(results(l, args...), 1)
	defer l.Pop(1)
	return l.Get(-1)
}

func (in *interpreter) set(l *lua.LState) int {
	target, key, value := l.Get(1), l.Get(2), l.Get(3)
	for range maxMetatables {
		table, ok := target.(*lua.LTable)
		switch {
		case !ok:
			return fail(l, "attempt to index a %s value", target.Type())
		case in.readOnly[table]:
			return fail(l, readOnlyMessage)
		}
		if target = l.GetMetaField(table, "__newindex"); target == lua.LNil || table.RawGet(key) != lua.LNil {
			in.store(table, checkKey(l, key), value)
			return 0
		}
		if target.Type() == lua.LTFunction {
			callFor(l, target, table, key, value)
			return 0
		}
	}
	return fail(l, "loop in settable")
}

func checkKey(l *lua.LState, key lua.LValue) lua.LValue {
	if key == lua.LNil {
		fail(l, "table index is nil")
	}
	if number, ok := key.(lua.LNumber); ok && math.IsNaN(float64(number)) {
		fail(l, "table index is NaN")
	}
	return key
}

// made charges for a function, or for a table and the number of fields in its constructor.
func (in *interpreter) made(l *lua.LState) int {
	switch object := l.Get(1).(type) {
	case *lua.LTable:
		in.charge(tableCost + slotCost*max(l.OptInt(2, 0), object.Len()))
	case *lua.LFunction:
		in.charge(functionCost + upvalueCost*len(object.Upvalues))
	}
	return results(l, l.Get(1))
}

func (in *interpreter) key(l *lua.LState) int {
	if index, ok := arrayIndex(l.Get(1)); ok {
		// A constructor's indexes share one array, so only a far one is charged for the slots before it.
		if index > 1<<10 {
			in.charge(slotCost * index)
		}
	} else {
		in.charge(entryCost)
	}
	return results(l, checkKey(l, l.Get(1)))
}
