package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCaptures = 32
	// maxPatternDepth bounds the repetitions and captures in one pattern, which each take a Go frame.
	maxPatternDepth = 5000
	noMatch         = -1
	// The ends of a capture that is still open, and of one that gives a position.
	openCapture     = -1
	positionCapture = -2
)

// matcher matches Lua's patterns by backtracking, which can take exponential time. The interpreter's own
// cannot be interrupted, so this one counts its steps against the budget.
type matcher struct {
	l                *lua.LState
	budget           *budget
	subject, pattern string
	captures         []span
	depth            int
}

type span struct{ start, end int }

// at matches the pattern at one place of the subject, and returns where the match ends, or noMatch.
func (m *matcher) at(start int) int {
	m.captures, m.depth = m.captures[:0], 0
	return m.rest(start, 0)
}

// rest matches the pattern from p on against the subject from s on.
func (m *matcher) rest(s, p int) int {
	if m.depth++; m.depth > maxPatternDepth {
		fail(m.l, "pattern too complex")
	}
	defer func() { m.depth-- }()
	for s != noMatch && p < len(m.pattern) {
		m.budget.work(1)
		switch tail := m.pattern[p:]; {
		case tail[0] == '(':
			return m.open(s, p)
		case tail[0] == ')':
			return m.close(s, p)
		case tail == "$":
			if s != len(m.subject) {
				return noMatch
			}
			return s
		case strings.HasPrefix(tail, "%b"):
			s, p = m.balanced(s, tail[2:]), p+4
		case strings.HasPrefix(tail, "%f"):
			s, p = m.frontier(s, p+2)
		case len(tail) > 1 && tail[0] == '%' && isDigit(tail[1]):
			s, p = m.again(s, int(tail[1])-'1'), p+2
		default:
			item := m.item(p)
			if p += len(item); p < len(m.pattern) && strings.IndexByte("?*+-", m.pattern[p]) >= 0 {
				return m.repeated(s, item, m.pattern[p], p+1)
			}
			if !m.takes(item, s) {
				return noMatch
			}
			s++
		}
	}
	return s
}

// item returns the character, class or set that starts at p.
func (m *matcher) item(p int) string {
	tail := m.pattern[p:]
	switch tail[0] {
	case '%':
		if len(tail) == 1 {
			fail(m.l, "malformed pattern (ends with '%%')")
		}
		return tail[:2]
	case '[':
		first := 1
		if strings.HasPrefix(tail, "[^") {
			first = 2
		}
		for i := first; i < len(tail); i++ {
			if tail[i] == '%' {
				i++
			} else if tail[i] == ']' && i > first {
				m.budget.work(i)
				return tail[:i+1]
			}
		}
		fail(m.l, "malformed pattern (missing ']')")
	}
	return tail[:1]
}

func (m *matcher) takes(item string, s int) bool {
	m.budget.work(len(item))
	return s < len(m.subject) && itemHas(item, m.subject[s])
}

func (m *matcher) repeated(s int, item string, repetition byte, next int) int {
	if repetition == '-' {
		for ; ; s++ {
			if end := m.rest(s, next); end != noMatch || !m.takes(item, s) {
				return end
			}
		}
	}
	count, least := 0, 0
	if repetition == '+' {
		least = 1
	}
	for (repetition != '?' || count == 0) && m.takes(item, s+count) {
		count++
	}
	for ; count >= least; count-- {
		if end := m.rest(s+count, next); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *matcher) open(s, p int) int {
	if len(m.captures) == maxCaptures {
		fail(m.l, "too many captures")
	}
	capture := span{s, openCapture}
	if strings.HasPrefix(m.pattern[p:], "()") {
		capture.end = positionCapture
		p++
	}
	m.captures = append(m.captures, capture)
	end := m.rest(s, p+1)
	if end == noMatch {
		m.captures = m.captures[:len(m.captures)-1]
	}
	return end
}

func (m *matcher) close(s, p int) int {
	for i := len(m.captures) - 1; i >= 0; i-- {
		if m.captures[i].end == openCapture {
			m.captures[i].end = s
			end := m.rest(s, p+1)
			if end == noMatch {
				m.captures[i].end = openCapture
			}
			return end
		}
	}
	return fail(m.l, "invalid pattern capture")
}

func (m *matcher) balanced(s int, pair string) int {
	if len(pair) < 2 {
		fail(m.l, "unbalanced pattern")
	}
	if s == len(m.subject) || m.subject[s] != pair[0] {
		return noMatch
	}
	for depth, i := 1, s+1; i < len(m.subject); i++ {
		m.budget.work(1)
		switch m.subject[i] {
		case pair[1]:
			if depth--; depth == 0 {
				return i + 1
			}
		case pair[0]:
			depth++
		}
	}
	return noMatch
}

func (m *matcher) frontier(s, p int) (end, next int) {
	if !strings.HasPrefix(m.pattern[p:], "[") {
		fail(m.l, "missing '[' after '%%f' in pattern")
	}
	set := m.item(p)
	var before, after byte
	if s > 0 {
		before = m.subject[s-1]
	}
	if s < len(m.subject) {
		after = m.subject[s]
	}
	if itemHas(set, before) || !itemHas(set, after) {
		s = noMatch
	}
	return s, p + len(set)
}

// again matches the text of an earlier capture.
func (m *matcher) again(s, index int) int {
	if index < 0 || index >= len(m.captures) || m.captures[index].end == openCapture {
		fail(m.l, "invalid capture index")
	}
	capture := m.captures[index]
	if capture.end == positionCapture {
		return noMatch
	}
	m.budget.work((capture.end - capture.start) / 16)
	if !strings.HasPrefix(m.subject[s:], m.subject[capture.start:capture.end]) {
		return noMatch
	}
	return s + capture.end - capture.start
}

func itemHas(item string, c byte) bool {
	switch item[0] {
	case '.':
		return true
	case '%':
		return classHas(item[1], c)
	case '[':
		set, negated := strings.CutPrefix(item[1:len(item)-1], "^")
		return setHas(set, c) != negated
	}
	return item[0] == c
}

func setHas(set string, c byte) (has bool) {
	for len(set) > 0 && !has {
		switch {
		case len(set) > 1 && set[0] == '%':
			has, set = classHas(set[1], c), set[2:]
		case len(set) > 2 && set[1] == '-':
			has, set = set[0] <= c && c <= set[2], set[3:]
		default:
			has, set = set[0] == c, set[1:]
		}
	}
	return has
}

func isDigit(c byte) bool  { return '0' <= c && c <= '9' }
func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

// classHas takes the letter after a percent sign. A capital names the complement.
func classHas(class, c byte) bool {
	var has bool
	switch class | 0x20 {
	case 'a':
		has = isLetter(c)
	case 'c':
		has = c < ' ' || c == 0x7f
	case 'd':
		has = isDigit(c)
	case 'l':
		has = 'a' <= c && c <= 'z'
	case 'p':
		has = ' ' < c && c < 0x7f && !isLetter(c) && !isDigit(c)
	case 's':
		has = c == ' ' || '\t' <= c && c <= '\r'
	case 'u':
		has = 'A' <= c && c <= 'Z'
	case 'w':
		has = isLetter(c) || isDigit(c)
	case 'x':
		has = isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f'
	case 'z':
		has = c == 0
	default:
		return class == c
	}
	return has == (class >= 'a')
}
