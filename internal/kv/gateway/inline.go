package gateway

import (
	"bytes"
	"encoding/hex"
	"strings"
)

const (
	inlineBlanks  = " \t\r\n\v\f"
	errUnbalanced = protocolError("unbalanced quotes in request")
)

// splitInline reads a command typed as one line of words, with Redis's quoting.
func splitInline(line []byte) (args [][]byte, err error) {
	for line = bytes.TrimLeft(line, inlineBlanks); len(line) > 0; line = bytes.TrimLeft(line, inlineBlanks) {
		end := bytes.IndexAny(line, " \t\r\"'")
		if end < 0 {
			end = len(line)
		}
		word := append([]byte{}, line[:end]...)
		if line = line[end:]; len(line) > 0 && (line[0] == '"' || line[0] == '\'') {
			if word, line, err = appendQuoted(word, line[1:], line[0]); err != nil {
				return nil, err
			}
		}
		args = append(args, word)
	}
	return args, nil
}

// appendQuoted adds the text up to the closing quote, which must end its word.
func appendQuoted(word, text []byte, quote byte) (extended, rest []byte, err error) {
	for len(text) > 0 && text[0] != quote {
		next, size := text[0], 1
		if next == '\\' && len(text) > 1 && (quote == '"' || text[1] == quote) {
			next, size = unescape(text)
		}
		word, text = append(word, next), text[size:]
	}
	if len(text) == 0 || (len(text) > 1 && strings.IndexByte(inlineBlanks, text[1]) < 0) {
		return nil, nil, errUnbalanced
	}
	return word, text[1:], nil
}

func unescape(text []byte) (value byte, size int) {
	if len(text) >= 4 && text[1] == 'x' {
		if decoded, err := hex.AppendDecode(nil, text[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := strings.IndexByte("nrtba", text[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return text[1], 2
}
