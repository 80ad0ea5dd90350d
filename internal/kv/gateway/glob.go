package gateway

import "bytes"

// literalPrefix returns what every key that matches a pattern starts with.
func literalPrefix(pattern []byte) []byte {
	if special := bytes.IndexAny(pattern, `*?[\`); special >= 0 {
		return pattern[:special]
	}
	return pattern
}

// matchGlob matches bytes against a Redis pattern: *, ?, [set], [^set] and \ to escape. It goes
// back only to the last star, so it takes at most len(pattern) * len(text) steps.
func matchGlob(pattern, text []byte) bool {
	if len(text) == 0 {
		return len(pattern) == 0 || string(pattern) == "*"
	}
	var afterStar, starText []byte
	for len(text) > 0 {
		if len(pattern) > 0 && pattern[0] == '*' {
			pattern = pattern[1:]
			afterStar, starText = pattern, text
		} else if rest, ok := matchOne(pattern, text[0]); ok {
			pattern, text = rest, text[1:]
		} else if starText != nil {
			starText = starText[1:]
			pattern, text = afterStar, starText
		} else {
			return false
		}
	}
	return len(bytes.TrimLeft(pattern, "*")) == 0
}

// matchOne tests one byte against the start of a pattern, and returns the pattern's rest.
func matchOne(pattern []byte, b byte) (rest []byte, ok bool) {
	switch {
	case len(pattern) == 0:
		return nil, false
	case pattern[0] == '[':
		return matchSet(pattern[1:], b)
	case pattern[0] == '\\' && len(pattern) > 1:
		return pattern[2:], pattern[1] == b
	default:
		return pattern[1:], pattern[0] == '?' || pattern[0] == b
	}
}

// matchSet reads a set up to its bracket or the pattern's end.
func matchSet(set []byte, b byte) (rest []byte, ok bool) {
	set, negated := bytes.CutPrefix(set, []byte("^"))
	for len(set) > 0 && set[0] != ']' {
		low, high, size := set[0], set[0], 1
		if set[0] == '\\' && len(set) > 1 {
			low, high, size = set[1], set[1], 2
		} else if len(set) > 2 && set[1] == '-' {
			low, high, size = min(set[0], set[2]), max(set[0], set[2]), 3
		}
		ok, set = ok || (low <= b && b <= high), set[size:]
	}
	return bytes.TrimPrefix(set, []byte("]")), ok != negated
}
