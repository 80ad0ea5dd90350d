package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// newMatcher takes the subject and the pattern from the arguments.
func (in *interpreter) newMatcher(l *lua.LState) (m *matcher, anchored bool) {
	m = &matcher{l: l, budget: &in.budget, subject: checkString(l, 1)}
	m.pattern, anchored = strings.CutPrefix(checkString(l, 2), "^")
	return m, anchored
}

// search returns the first match that starts at from or, unless anchored, later.
func (m *matcher) search(from int, anchored bool) (match span, found bool) {
	for start := from; start <= len(m.subject) && (start == from || !anchored); start++ {
		if end := m.at(start); end != noMatch {
			return span{start, end}, true
		}
	}
	return span{}, false
}

// capture returns one of the last match's captures. Without any, the first is the whole match.
func (m *matcher) capture(index int, match span) lua.LValue {
	switch {
	case index < len(m.captures):
		match = m.captures[index]
	case index > 0:
		fail(m.l, "invalid capture index")
	}
	switch match.end {
	case openCapture:
		fail(m.l, "unfinished capture")
	case positionCapture:
		return lua.LNumber(match.start + 1)
	}
	return lua.LString(m.subject[match.start:match.end])
}

func (m *matcher) allCaptures(least int, match span) (values []lua.LValue) {
	for i := range max(len(m.captures), least) {
		m.budget.charge(stringCost)
		values = append(values, m.capture(i, match))
	}
	return values
}

func startOffset(l *lua.LState, subject string) int {
	return min(max(fromStart(optInt(l, 3, 1), len(subject))-1, 0), len(subject))
}

func (in *interpreter) find(l *lua.LState) int {
	m, anchored := in.newMatcher(l)
	from := startOffset(l, m.subject)
	if text := checkString(l, 2); l.ToBool(4) || !strings.ContainsAny(text, "^$*+?.([%-") {
		at := strings.Index(m.subject[from:], text)
		if at < 0 {
			return results(l, lua.LNil)
		}
		return results(l, lua.LNumber(from+at+1), lua.LNumber(from+at+len(text)))
	}
	match, found := m.search(from, anchored)
	if !found {
		return results(l, lua.LNil)
	}
	return results(l, lua.LNumber(match.start+1), lua.LNumber(match.end)) + results(l, m.allCaptures(0, match)...)
}

func (in *interpreter) match(l *lua.LState) int {
	m, anchored := in.newMatcher(l)
	match, found := m.search(startOffset(l, m.subject), anchored)
	if !found {
		return results(l, lua.LNil)
	}
	return results(l, m.allCaptures(1, match)...)
}

func (in *interpreter) gmatch(l *lua.LState) int {
	in.charge(tableCost)
	m, from := &matcher{budget: &in.budget, subject: checkString(l, 1), pattern: checkString(l, 2)}, 0
	return results(l, l.NewFunction(func(l *lua.LState) int {
		m.l = l
		match, found := m.search(from, false)
		if !found {
			return 0
		}
		from = max(match.end, match.start+1)
		return results(l, m.allCaptures(1, match)...)
	}))
}

func (in *interpreter) gsub(l *lua.LState) int {
	m, anchored := in.newMatcher(l)
	l.CheckTypes(3, lua.LTString, lua.LTNumber, lua.LTTable, lua.LTFunction)
	limit := optInt(l, 4, len(m.subject)+1)
	if anchored {
		limit = min(limit, 1)
	}
	out, copied, count := builder{budget: &in.budget}, 0, 0
	for from := 0; count < limit; count++ {
		match, found := m.search(from, anchored)
		if !found {
			break
		}
		out.add(m.subject[copied:match.start])
		m.replace(&out, l.Get(3), match)
		copied, from = match.end, max(match.end, match.start+1)
	}
	out.add(m.subject[copied:])
	return results(l, out.result(), lua.LNumber(count))
}

func (m *matcher) replace(out *builder, replacement lua.LValue, match span) {
	var value lua.LValue
	switch replacement.Type() {
	case lua.LTFunction:
		value = callFor(m.l, replacement, m.allCaptures(1, match)...)
	case lua.LTTable:
		value = m.l.GetTable(replacement, m.capture(0, match))
	default:
		m.expand(out, display(replacement), match)
		return
	}
	switch {
	case lua.LVIsFalse(value):
		out.add(m.subject[match.start:match.end])
	case lua.LVCanConvToString(value):
		out.add(display(value))
	default:
		fail(m.l, "invalid replacement value (a %s)", value.Type())
	}
}

func (m *matcher) expand(out *builder, template string, match span) {
	for {
		plain, rest, _ := strings.Cut(template, "%")
		out.add(plain)
		switch {
		case rest == "":
			return
		case rest[0] == '0':
			out.add(m.subject[match.start:match.end])
		case isDigit(rest[0]):
			out.add(display(m.capture(int(rest[0]-'1'), match)))
		default:
			out.add(rest[:1])
		}
		template = rest[1:]
	}
}
