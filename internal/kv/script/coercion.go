package script

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

// A script's arguments are strings, which Lua takes for numbers wherever it needs one. The interpreter would
// read them by Go's rules, by which "010" is 8, so these functions get there first.

// coerce returns its argument, as a number if it is a string that holds one.
func coerce(l *lua.LState) int {
	if number, ok := numberOf(l.Get(1)); ok {
		return results(l, lua.LNumber(number))
	}
	return results(l, l.Get(1))
}

// withCoercion is for a function whose arguments are all numbers.
func withCoercion(function lua.LGFunction) lua.LGFunction {
	return func(l *lua.LState) int {
		for i := 1; i <= l.GetTop(); i++ {
			if l.Get(i).Type() == lua.LTString {
				l.Replace(i, lua.LNumber(checkNumber(l, i)))
			}
		}
		return function(l)
	}
}

// stringArithmetic is the metamethods of strings.
var stringArithmetic = functions{
	"__add": arithmetic("__add", func(a, b float64) float64 { return a + b }),
	"__sub": arithmetic("__sub", func(a, b float64) float64 { return a - b }),
	"__mul": arithmetic("__mul", func(a, b float64) float64 { return a * b }),
	"__div": arithmetic("__div", func(a, b float64) float64 { return a / b }),
	"__mod": arithmetic("__mod", func(a, b float64) float64 { return a - math.Floor(a/b)*b }),
	"__pow": arithmetic("__pow", math.Pow),
	"__unm": func(l *lua.LState) int { return results(l, lua.LNumber(-operand(l, 1))) },
}

func arithmetic(event string, operation func(a, b float64) float64) lua.LGFunction {
	return func(l *lua.LState) int {
		if right := l.Get(2); right.Type() != lua.LTString {
			if method := l.GetMetaField(right, event); method != lua.LNil {
				return results(l, callFor(l, method, l.Get(1), right))
			}
		}
		return results(l, lua.LNumber(operation(operand(l, 1), operand(l, 2))))
	}
}

func operand(l *lua.LState, argument int) float64 {
	number, ok := numberOf(l.Get(argument))
	if !ok {
		fail(l, "attempt to perform arithmetic on a %s value", l.Get(argument).Type())
	}
	return number
}
