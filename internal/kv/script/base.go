package script

import (
	"errors"
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	// maxProtected bounds the depth of pcall.
	maxProtected = 32
	// maxResults bounds what unpack and string.byte return, as in Lua.
	maxResults = 8000
)

func (in *interpreter) openBase() {
	in.borrow(lua.OpenBase, in.globals,
		"_VERSION", "getmetatable", "ipairs", "next", "pairs", "rawequal", "rawget", "select", "type")
	in.state.SetFuncs(in.globals, functions{
		"assert": assert, "error": throw, "pcall": in.pcall, "xpcall": in.xpcall, "loadstring": in.loadString,
		"tonumber": toNumber, "tostring": in.toString, "unpack": unpack, "setmetatable": in.setMetatable,
		"rawset": func(l *lua.LState) int {
			in.store(in.writable(l, 1), checkKey(l, l.CheckAny(2)), l.CheckAny(3))
			return results(l, l.Get(1))
		},
		"collectgarbage": func(l *lua.LState) int { return results(l, lua.LNumber(in.allocated/1024)) },
	})
}

func assert(l *lua.LState) int {
	if !lua.LVAsBool(l.CheckAny(1)) {
		fail(l, "%s", l.OptString(2, "assertion failed!"))
	}
	return l.GetTop()
}

func throw(l *lua.LState) int {
	value, level := l.Get(1), l.OptInt(2, 1)
	if lua.LVCanConvToString(value) && level > 0 {
		value = lua.LString(display(value))
		if frame, ok := l.GetStack(level); ok {
			if _, err := l.GetInfo("Sl", frame, lua.LNil); err == nil && frame.CurrentLine > 0 {
				value = lua.LString(frame.Source + ":" + strconv.Itoa(frame.CurrentLine) + ": " + display(value))
			}
		}
	}
	return raise(l, value)
}

// protect calls the first argument with the next count. It returns whether that worked, and the results
// or the error. The call gets a stack of its own, because on an error the interpreter detaches every
// closure from the variables on the stack, even from those outside the call.
func (in *interpreter) protect(l *lua.LState, count int) (lua.LBool, []lua.LValue) {
	if in.protected == maxProtected {
		return false, []lua.LValue{lua.LString("C stack overflow")}
	}
	if in.protected == len(in.threads) {
		thread, release := l.NewThread()
		release()
		thread.SetContext(in.ctx)
		in.threads = append(in.threads, thread)
	}
	thread := in.threads[in.protected]
	in.protected++
	defer func() { in.protected-- }()
	thread.SetTop(0)
	thread.Push(thread.NewFunction(func(thread *lua.LState) int {
		for i := range count + 1 {
			thread.Push(l.Get(i + 1))
		}
		thread.Call(count, lua.MultRet)
		return thread.GetTop()
	}))
	if err := thread.PCall(0, lua.MultRet, nil); err != nil {
		value := thrown(err)
		if text, ok := value.(lua.LString); ok {
			in.charge(stringCost + len(text))
		}
		return false, []lua.LValue{value}
	}
	values := make([]lua.LValue, thread.GetTop())
	for i := range values {
		values[i] = thread.Get(i + 1)
	}
	return true, values
}

func (in *interpreter) pcall(l *lua.LState) int {
	l.CheckAny(1)
	ok, values := in.protect(l, l.GetTop()-1)
	if !ok {
		if text, isReply := stringField(values[0], "err"); isReply {
			values[0] = lua.LString(text)
		}
	}
	return results(l, ok) + results(l, values...)
}

func (in *interpreter) xpcall(l *lua.LState) int {
	handler := l.CheckFunction(2)
	ok, values := in.protect(l, 0)
	if !ok {
		values[0] = callFor(l, handler, values[0])
	}
	return results(l, ok) + results(l, values...)
}

func (in *interpreter) loadString(l *lua.LState) int {
	source := checkString(l, 1)
	in.charge(tableCost + sourceCost*len(source))
	code, err := compile(source, l.OptString(2, "string"))
	if err != nil {
		return results(l, lua.LNil, in.newString(err.Error()))
	}
	return results(l, in.load(code))
}

func (in *interpreter) setMetatable(l *lua.LState) int {
	table := in.writable(l, 1)
	l.CheckTypes(2, lua.LTNil, lua.LTTable)
	if l.GetMetaField(table, "__metatable") != lua.LNil {
		fail(l, "cannot change a protected metatable")
	}
	table.Metatable = l.Get(2)
	return results(l, table)
}

func unpack(l *lua.LState) int {
	table := l.CheckTable(1)
	first, last := optInt(l, 2, 1), optInt(l, 3, table.Len())
	if last-first >= maxResults {
		fail(l, "too many results to unpack")
	}
	for i := first; i <= last; i++ {
		l.Push(table.RawGet(lua.LNumber(i)))
	}
	return max(last-first+1, 0)
}

func (in *interpreter) toString(l *lua.LState) int {
	value := l.CheckAny(1)
	if method := l.GetMetaField(value, "__tostring"); method != lua.LNil {
		return results(l, callFor(l, method, value))
	}
	if value.Type() == lua.LTString {
		return results(l, value)
	}
	return results(l, in.newString(display(value)))
}

func toNumber(l *lua.LState) int {
	base := optInt(l, 2, 10)
	if base < 2 || base > 36 {
		l.ArgError(2, "base out of range")
	}
	if base == 10 {
		if number, ok := numberOf(l.CheckAny(1)); ok {
			return results(l, lua.LNumber(number))
		}
		return results(l, lua.LNil)
	}
	text := strings.ToLower(strings.TrimSpace(checkString(l, 1)))
	if base == 16 {
		text = strings.TrimPrefix(text, "0x")
	}
	if number, err := strconv.ParseUint(text, base, 64); err == nil {
		return results(l, lua.LNumber(number))
	}
	return results(l, lua.LNil)
}

// numberOf converts a number, or a string that C's strtod would take whole.
func numberOf(value lua.LValue) (float64, bool) {
	switch value := value.(type) {
	case lua.LNumber:
		return float64(value), true
	case lua.LString:
		text := strings.Trim(string(value), " \t\n\v\f\r")
		if strings.ContainsAny(text, "xX") && !strings.ContainsAny(text, "pP") {
			text += "p0"
		}
		number, err := strconv.ParseFloat(text, 64)
		return number, (err == nil || errors.Is(err, strconv.ErrRange)) && !strings.Contains(text, "_")
	}
	return 0, false
}

// display returns a value as tostring does, without metamethods.
func display(value lua.LValue) string {
	if number, ok := value.(lua.LNumber); ok {
		return formatFloat(float64(number), 14)
	}
	return value.String()
}

// formatFloat is C's %g with a precision.
func formatFloat(number float64, digits int) string {
	switch {
	case math.IsNaN(number):
		return "nan"
	case math.IsInf(number, 1):
		return "inf"
	case math.IsInf(number, -1):
		return "-inf"
	}
	return strconv.FormatFloat(number, 'g', digits, 64)
}

func checkString(l *lua.LState, argument int) string {
	if !lua.LVCanConvToString(l.Get(argument)) {
		l.TypeError(argument, lua.LTString)
	}
	return display(l.Get(argument))
}

func checkNumber(l *lua.LState, argument int) float64 {
	number, ok := numberOf(l.Get(argument))
	if !ok {
		l.TypeError(argument, lua.LTNumber)
	}
	return number
}

// checkInt returns an argument as a position or a count, small enough that sums cannot overflow.
func checkInt(l *lua.LState, argument int) int {
	number := checkNumber(l, argument)
	if math.IsNaN(number) {
		return 0
	}
	return int(min(max(number, math.MinInt32), math.MaxInt32))
}

func optInt(l *lua.LState, argument, otherwise int) int {
	if l.Get(argument) == lua.LNil {
		return otherwise
	}
	return checkInt(l, argument)
}
