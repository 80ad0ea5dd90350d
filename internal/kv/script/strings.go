package script

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

func (in *interpreter) openString() {
	library := in.library("string", functions{
		"byte": stringByte, "char": in.char, "sub": in.sub, "rep": in.rep, "format": in.format,
		"find": in.find, "match": in.match, "gmatch": in.gmatch, "gfind": in.gmatch, "gsub": in.gsub,
		"len":     func(l *lua.LState) int { return results(l, lua.LNumber(len(checkString(l, 1)))) },
		"reverse": in.transform(slices.Reverse[[]byte]),
		"lower":   in.transform(func(b []byte) { flipCase(b, 'A', 'Z') }),
		"upper":   in.transform(func(b []byte) { flipCase(b, 'a', 'z') }),
	})
	methods := in.state.SetFuncs(in.state.NewTable(), stringArithmetic)
	methods.RawSetString("__index", library)
	in.readOnly[methods] = true
	in.state.SetMetatable(lua.LString(""), methods)
}

func (in *interpreter) transform(change func([]byte)) lua.LGFunction {
	return func(l *lua.LState) int {
		text := checkString(l, 1)
		in.charge(len(text))
		changed := []byte(text)
		change(changed)
		return results(l, in.newString(string(changed)))
	}
}

func flipCase(text []byte, first, last byte) {
	for i, c := range text {
		if first <= c && c <= last {
			text[i] ^= 'a' - 'A'
		}
	}
}

// fromStart turns a position that counts from the end, if it is negative, into one that counts from 1.
func fromStart(position, length int) int {
	if position < 0 {
		return max(position+length+1, 0)
	}
	return position
}

func substring(text string, first, last int) string {
	first, last = max(fromStart(first, len(text)), 1), min(fromStart(last, len(text)), len(text))
	if first > last {
		return ""
	}
	return text[first-1 : last]
}

func (in *interpreter) sub(l *lua.LState) int {
	in.charge(stringCost)
	return results(l, lua.LString(substring(checkString(l, 1), checkInt(l, 2), optInt(l, 3, -1))))
}

func stringByte(l *lua.LState) int {
	first := optInt(l, 2, 1)
	part := substring(checkString(l, 1), first, optInt(l, 3, first))
	if len(part) > maxResults {
		fail(l, "stack overflow (string slice too long)")
	}
	for i := range len(part) {
		l.Push(lua.LNumber(part[i]))
	}
	return len(part)
}

func (in *interpreter) char(l *lua.LState) int {
	text := make([]byte, l.GetTop())
	for i := range text {
		code := checkInt(l, i+1)
		if code < 0 || code > math.MaxUint8 {
			l.ArgError(i+1, "invalid value")
		}
		text[i] = byte(code)
	}
	return results(l, in.newString(string(text)))
}

func (in *interpreter) rep(l *lua.LState) int {
	text, count := checkString(l, 1), max(checkInt(l, 2), 0)
	in.charge(stringCost + len(text)*count)
	return results(l, lua.LString(strings.Repeat(text, count)))
}

// conversion is one of string.format's: flags, a width, a precision and a verb. Lua allows two digits.
var conversion = regexp.MustCompile(`^%([-+ #0]{0,5})(\d{0,2})(\.\d{0,2})?([cdiouxXeEfgGqs])`)

var quoter = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)

func (in *interpreter) format(l *lua.LState) int {
	out, rest := builder{budget: &in.budget}, checkString(l, 1)
	for argument := 2; ; {
		at := strings.IndexByte(rest, '%')
		if at < 0 {
			out.add(rest)
			return results(l, out.result())
		}
		out.add(rest[:at])
		if rest = rest[at:]; strings.HasPrefix(rest, "%%") {
			out.add("%")
			rest = rest[2:]
			continue
		}
		parts := conversion.FindStringSubmatch(rest)
		if parts == nil {
			fail(l, "invalid option '%.2s' to 'format'", rest)
		}
		out.add(formatOne(l, argument, parts[1], parts[2], parts[3], parts[4]))
		rest = rest[len(parts[0]):]
		argument++
	}
}

func formatOne(l *lua.LState, argument int, flags, width, precision, verb string) string {
	prefix := "%" + flags + width
	switch verb {
	case "q":
		return `"` + quoter.Replace(checkString(l, argument)) + `"`
	case "s":
		text := checkString(l, argument)
		if precision != "" {
			text = text[:min(len(text), digitsOf(precision[1:]))]
		}
		return pad(text, flags, width)
	case "c":
		return pad(string([]byte{byte(checkInt(l, argument))}), flags, width)
	case "d", "i":
		return fmt.Sprintf(prefix+precision+"d", int64(checkNumber(l, argument)))
	case "o", "u", "x", "X":
		return fmt.Sprintf(prefix+precision+strings.Replace(verb, "u", "d", 1), uint64(int64(checkNumber(l, argument))))
	}
	number := checkNumber(l, argument)
	if math.IsInf(number, 0) || math.IsNaN(number) {
		return pad(formatFloat(number, 0), flags, width)
	}
	if precision == "" {
		precision = ".6"
	}
	return fmt.Sprintf(prefix+precision+verb, number)
}

func digitsOf(digits string) (number int) {
	for _, digit := range digits {
		number = 10*number + int(digit-'0')
	}
	return number
}

// pad counts bytes, where Go's formatting would count characters.
func pad(text, flags, width string) string {
	padding := strings.Repeat(" ", max(digitsOf(width)-len(text), 0))
	if strings.Contains(flags, "-") {
		return text + padding
	}
	return padding + text
}
