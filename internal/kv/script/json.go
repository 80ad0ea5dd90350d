package script

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf16"

	lua "github.com/yuin/gopher-lua"
)

// openJSON adds cjson with its default settings. Its strings are bytes, which encoding/json would
// change where they are not UTF-8.
func (in *interpreter) openJSON() {
	library := in.library("cjson", functions{
		"encode": func(l *lua.LState) int {
			out := builder{budget: &in.budget}
			in.encodeJSON(l, &out, l.CheckAny(1), 0)
			return results(l, out.result())
		},
		"decode": func(l *lua.LState) int {
			d := jsonDecoder{in: in, l: l, text: checkString(l, 1)}
			value := d.value(0)
			if d.skipSpace(); d.at < len(d.text) {
				d.expected("the end")
			}
			return results(l, value)
		},
	})
	library.RawSetString("null", in.null)
}

// The characters that have a short escape, and the letters that stand for them.
const (
	jsonEscaped = "\"\\/\b\f\n\r\t"
	jsonEscapes = `"\/bfnrt`
)

func addJSONString(out *builder, text string) {
	out.add(`"`)
	start := 0
	for i := range len(text) {
		if short := strings.IndexByte(jsonEscaped, text[i]); short >= 0 {
			out.add(text[start:i], `\`, jsonEscapes[short:short+1])
			start = i + 1
		} else if text[i] < ' ' || text[i] == 0x7f {
			out.add(text[start:i], fmt.Sprintf(`\u%04x`, text[i]))
			start = i + 1
		}
	}
	out.add(text[start:], `"`)
}

func (in *interpreter) encodeJSON(l *lua.LState, out *builder, value lua.LValue, depth int) {
	switch value := value.(type) {
	case lua.LString:
		addJSONString(out, string(value))
	case lua.LNumber:
		if math.IsInf(float64(value), 0) || math.IsNaN(float64(value)) {
			fail(l, "Cannot serialise number: must not be NaN or Inf")
		}
		out.add(display(value))
	case lua.LBool:
		out.add(value.String())
	case *lua.LNilType, *lua.LUserData:
		out.add("null")
	case *lua.LTable:
		if depth == maxNesting {
			fail(l, "Cannot serialise, excessive nesting (%d)", depth+1)
		}
		in.encodeJSONTable(l, out, value, depth+1)
	default:
		fail(l, "Cannot serialise %s: type not supported", value.Type())
	}
}

func (in *interpreter) encodeJSONTable(l *lua.LState, out *builder, table *lua.LTable, depth int) {
	separator := ""
	if count, length := in.shape(table); length > 0 {
		if length > 2*count && length > 10 {
			fail(l, "Cannot serialise table: excessively sparse array")
		}
		out.add("[")
		for i := range length {
			out.add(separator)
			in.encodeJSON(l, out, table.RawGet(lua.LNumber(i+1)), depth)
			separator = ","
		}
		out.add("]")
		return
	}
	out.add("{")
	for key, value := range entries(table) {
		if !lua.LVCanConvToString(key) {
			fail(l, "Cannot serialise %s: table key must be a number or string", key.Type())
		}
		out.add(separator)
		addJSONString(out, display(key))
		out.add(":")
		in.encodeJSON(l, out, value, depth)
		separator = ","
	}
	out.add("}")
}

type jsonDecoder struct {
	in   *interpreter
	l    *lua.LState
	text string
	at   int
}

func (d *jsonDecoder) expected(what string) {
	fail(d.l, "Expected %s but found invalid token at character %d", what, d.at+1)
}

func (d *jsonDecoder) skipSpace() {
	d.at = len(d.text) - len(strings.TrimLeft(d.text[d.at:], " \t\r\n"))
}

// take passes a token if it comes next.
func (d *jsonDecoder) take(token string) bool {
	d.skipSpace()
	found := strings.HasPrefix(d.text[d.at:], token)
	if found {
		d.at += len(token)
	}
	return found
}

func (d *jsonDecoder) value(depth int) lua.LValue {
	if depth > maxNesting {
		fail(d.l, "Found too many nested data structures (%d) at character %d", depth, d.at)
	}
	switch {
	case d.take(`"`):
		return d.restOfString()
	case d.take("["):
		index := 0
		return d.restOfTable("]", "array", depth, func() lua.LValue {
			index++
			return lua.LNumber(index)
		})
	case d.take("{"):
		return d.restOfTable("}", "object", depth, d.key)
	case d.take("true"):
		return lua.LTrue
	case d.take("false"):
		return lua.LFalse
	case d.take("null"):
		return d.in.null
	}
	end := len(d.text) - len(strings.TrimLeft(d.text[d.at:], "+-.0123456789eE"))
	number, ok := numberOf(lua.LString(d.text[d.at:end]))
	if !ok {
		d.expected("value")
	}
	d.at = end
	return lua.LNumber(number)
}

func (d *jsonDecoder) key() lua.LValue {
	if !d.take(`"`) {
		d.expected("object key string")
	}
	key := d.restOfString()
	if !d.take(":") {
		d.expected("colon")
	}
	return key
}

func (d *jsonDecoder) restOfTable(end, name string, depth int, nextKey func() lua.LValue) *lua.LTable {
	table := d.in.newTable(d.l, 1, 1)
	for more := !d.take(end); more; {
		d.in.store(table, nextKey(), d.value(depth+1))
		if more = d.take(","); !more && !d.take(end) {
			d.expected("comma or " + name + " end")
		}
	}
	return table
}

func (d *jsonDecoder) restOfString() lua.LString {
	out := builder{budget: &d.in.budget}
	for {
		plain := strings.IndexAny(d.text[d.at:], `"\`)
		if plain < 0 || d.text[d.at+plain:] == `\` {
			d.expected("the end of a string")
		}
		out.add(d.text[d.at : d.at+plain])
		if d.at += plain; d.text[d.at] == '"' {
			d.at++
			return out.result()
		}
		if short := strings.IndexByte(jsonEscapes, d.text[d.at+1]); short >= 0 {
			out.add(jsonEscaped[short : short+1])
			d.at += 2
			continue
		}
		character := d.codeUnit()
		if utf16.IsSurrogate(character) {
			if character = utf16.DecodeRune(character, d.codeUnit()); character <= math.MaxUint16 {
				d.expected("a surrogate pair")
			}
		}
		out.add(string(character))
	}
}

func (d *jsonDecoder) codeUnit() rune {
	escape := d.text[d.at:min(d.at+6, len(d.text))]
	digits, ok := strings.CutPrefix(escape, `\u`)
	unit, err := strconv.ParseUint(digits, 16, 16)
	if !ok || len(digits) < 4 || err != nil {
		d.expected("an escape code")
	}
	d.at += len(escape)
	return rune(unit)
}
