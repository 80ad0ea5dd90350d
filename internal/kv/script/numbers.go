package script

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"

	lua "github.com/yuin/gopher-lua"
)

func (in *interpreter) openMath() {
	library := in.library("math", functions{
		"random": in.mathRandom,
		"randomseed": func(l *lua.LState) int {
			in.random = rand.New(rand.NewPCG(math.Float64bits(checkNumber(l, 1)), 0))
			return 0
		},
	})
	in.borrow(lua.OpenMath, library, "abs", "acos", "asin", "atan", "atan2", "ceil", "cos", "cosh", "deg", "exp", "floor",
		"fmod", "frexp", "ldexp", "log", "log10", "max", "min", "mod", "modf", "pi", "pow", "rad", "sin", "sinh", "sqrt", "tan", "tanh")
	for _, member := range entries(library) {
		if function, ok := member.(*lua.LFunction); ok {
			function.GFunction = withCoercion(function.GFunction)
		}
	}
	library.RawSetString("huge", lua.LNumber(math.Inf(1)))
}

func (in *interpreter) mathRandom(l *lua.LState) int {
	if in.random == nil {
		in.random = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	}
	low, count := 1, l.GetTop()
	switch count {
	case 0:
		return results(l, lua.LNumber(in.random.Float64()))
	case 1:
	case 2:
		low = checkInt(l, 1)
	default:
		fail(l, "wrong number of arguments")
	}
	high := checkInt(l, count)
	if low > high {
		l.ArgError(count, "interval is empty")
	}
	return results(l, lua.LNumber(low+in.random.IntN(high-low+1)))
}

// bitFunctions is LuaBitOp, which works on 32 bits and returns signed numbers.
var bitFunctions = functions{
	"tobit":   unaryBits(func(a uint32) uint32 { return a }),
	"bnot":    unaryBits(func(a uint32) uint32 { return ^a }),
	"bswap":   unaryBits(bits.ReverseBytes32),
	"band":    foldBits(func(a, b uint32) uint32 { return a & b }),
	"bor":     foldBits(func(a, b uint32) uint32 { return a | b }),
	"bxor":    foldBits(func(a, b uint32) uint32 { return a ^ b }),
	"lshift":  shiftBits(func(a uint32, by int) uint32 { return a << by }),
	"rshift":  shiftBits(func(a uint32, by int) uint32 { return a >> by }),
	"arshift": shiftBits(func(a uint32, by int) uint32 { return uint32(int32(a) >> by) }),
	"rol":     shiftBits(bits.RotateLeft32),
	"ror":     shiftBits(func(a uint32, by int) uint32 { return bits.RotateLeft32(a, -by) }),
	"tohex": func(l *lua.LState) int {
		digits, format := optInt(l, 2, 8), "%08x"
		if digits < 0 {
			digits, format = -digits, "%08X"
		}
		return results(l, lua.LString(fmt.Sprintf(format, checkBits(l, 1))[8-min(digits, 8):]))
	},
}

func checkBits(l *lua.LState, argument int) uint32 {
	return uint32(int64(math.Mod(math.RoundToEven(checkNumber(l, argument)), 1<<32)))
}

func unaryBits(operation func(uint32) uint32) lua.LGFunction {
	return func(l *lua.LState) int { return results(l, lua.LNumber(int32(operation(checkBits(l, 1))))) }
}

func shiftBits(operation func(a uint32, by int) uint32) lua.LGFunction {
	return func(l *lua.LState) int {
		return results(l, lua.LNumber(int32(operation(checkBits(l, 1), int(checkBits(l, 2)%32)))))
	}
}

func foldBits(operation func(a, b uint32) uint32) lua.LGFunction {
	return func(l *lua.LState) int {
		result := checkBits(l, 1)
		for i := 2; i <= l.GetTop(); i++ {
			result = operation(result, checkBits(l, i))
		}
		return results(l, lua.LNumber(int32(result)))
	}
}
