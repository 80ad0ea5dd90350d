// Package kvtext is the text form of keys, values and transactions that `ppaxos kv` prints and reads.
package kvtext

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Word returns a key or value as one word: as it is if that is plain, and otherwise as a Go string
// literal. So it cannot pass for two words, two lines or a terminal's control sequence.
func Word(text string) string {
	if text != "" && utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return r == ' ' || r == '"' || !unicode.IsPrint(r) }) {
		return text
	}
	return strconv.Quote(text)
}

// ForTerminal returns a value as it is if that is printable text, lines and tabs included, and
// otherwise as a Go string literal.
func ForTerminal(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && r != '\t' && !unicode.IsPrint(r) }) {
		return text
	}
	return strconv.Quote(text)
}

// ParseLifetime reads a positive duration with its unit.
func ParseLifetime(text string) (time.Duration, error) {
	lifetime, err := time.ParseDuration(text)
	if err != nil || lifetime <= 0 {
		return 0, fmt.Errorf("%.40q is not a lifetime such as 500ms, 30s or 12h", text)
	}
	return lifetime, nil
}

// Lifetime returns the time that a key has left, where 0 stands for a permanent key.
func Lifetime(left time.Duration) string {
	if left == 0 {
		return "never"
	}
	return left.String()
}

const blanks = " \t\r"

// splitWords is the inverse of Word, for a line of words.
func splitWords(line string) (words []string, err error) {
	for line = strings.TrimLeft(line, blanks); line != ""; line = strings.TrimLeft(line, blanks) {
		end := strings.IndexAny(line, blanks)
		if end < 0 {
			end = len(line)
		}
		word := line[:end]
		if line[0] == '"' {
			quoted, err := strconv.QuotedPrefix(line)
			if err != nil || !utf8.ValidString(quoted) {
				return nil, fmt.Errorf(`%.40q is not a whole quoted string; write other bytes than UTF-8 as \xNN`, line)
			}
			if end = len(quoted); end < len(line) && !strings.Contains(blanks, line[end:end+1]) {
				return nil, errors.New("a space must follow a closing quote")
			}
			if word, err = strconv.Unquote(quoted); err != nil {
				return nil, err
			}
		}
		words, line = append(words, word), line[end:]
	}
	return words, nil
}
