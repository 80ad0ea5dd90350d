package script

import (
	"bytes"
	"errors"
	"strconv"
)

// Kind says what a Reply holds.
type Kind uint8

// The kinds of reply. Those from Map on exist only in RESP3.
const (
	Null Kind = iota
	Status
	Error
	Integer
	Bulk
	Array
	// Map has keys and values in turn in Elements.
	Map
	Set
	Double
	// Boolean has 0 or 1 in Integer.
	Boolean
	BigNumber
	// Verbatim has a format of three letters and a colon at the start of Text.
	Verbatim
)

// maxNesting bounds the depth of replies and of JSON.
const maxNesting = 1000

// Reply is a Redis reply. The Text of an Error starts with its code.
type Reply struct {
	Kind     Kind
	Text     string
	Integer  int64
	Double   float64
	Elements []Reply
}

// inRESP2 returns what stands for the reply in RESP2. It leaves the elements as they are.
func (r Reply) inRESP2() Reply {
	switch r.Kind {
	case Map, Set:
		r.Kind = Array
	case Double:
		return Reply{Kind: Bulk, Text: formatFloat(r.Double, 17)}
	case Boolean:
		r.Kind = Integer
	case BigNumber:
		r.Kind = Bulk
	case Verbatim:
		return Reply{Kind: Bulk, Text: r.Text[min(4, len(r.Text)):]}
	}
	return r
}

// elementSize is what Size counts for the framing of a value.
const elementSize = 4

// Size returns about how many bytes the reply has.
func (r Reply) Size() int {
	size := elementSize + len(r.Text)
	for _, element := range r.Elements {
		size += element.Size()
	}
	return size
}

var typeBytes = [...]byte{
	Null: '_', Status: '+', Error: '-', Integer: ':', Bulk: '$', Array: '*',
	Map: '%', Set: '~', Double: ',', Boolean: '#', BigNumber: '(', Verbatim: '=',
}

// AppendRESP encodes the reply.
func (r Reply) AppendRESP(b []byte, resp3 bool) []byte {
	if !resp3 {
		if r = r.inRESP2(); r.Kind == Null {
			return append(b, "$-1\r\n"...)
		}
	}
	b = append(b, typeBytes[r.Kind])
	switch r.Kind {
	case Status, Error, BigNumber:
		b = append(b, oneLine(r.Text)...)
	case Integer:
		b = strconv.AppendInt(b, r.Integer, 10)
	case Bulk, Verbatim:
		b = append(append(strconv.AppendInt(b, int64(len(r.Text)), 10), "\r\n"...), r.Text...)
	case Array, Set:
		b = strconv.AppendInt(b, int64(len(r.Elements)), 10)
	case Map:
		b = strconv.AppendInt(b, int64(len(r.Elements)/2), 10)
	case Double:
		b = append(b, formatFloat(r.Double, 17)...)
	case Boolean:
		b = append(b, "ft"[r.Integer&1])
	}
	b = append(b, "\r\n"...)
	for _, element := range r.Elements {
		b = element.AppendRESP(b, resp3)
	}
	return b
}

var errBadReply = errors.New("the reply is not one whole RESP value")

// ParseReply decodes one reply in RESP2 or RESP3.
func ParseReply(resp []byte) (Reply, error) {
	reply, rest, ok := cutReply(resp, 0)
	if !ok || len(rest) > 0 {
		return Reply{}, errBadReply
	}
	return reply, nil
}

func cutReply(b []byte, depth int) (r Reply, rest []byte, ok bool) {
	line, rest, ok := bytes.Cut(b, []byte("\r\n"))
	if !ok || len(line) == 0 || depth > maxNesting {
		return r, nil, false
	}
	kind := bytes.IndexByte(typeBytes[:], line[0])
	if kind < 0 {
		return r, nil, false
	}
	text := string(line[1:])
	var err error
	switch r.Kind = Kind(kind); r.Kind {
	case Null:
	case Status, Error, BigNumber:
		r.Text = text
	case Integer:
		r.Integer, err = strconv.ParseInt(text, 10, 64)
	case Double:
		r.Double, err = strconv.ParseFloat(text, 64)
	case Boolean:
		if text == "t" {
			r.Integer = 1
		}
	default:
		length, err := strconv.Atoi(text)
		if err != nil || length < 0 || length > len(rest) {
			return Reply{}, rest, length == -1
		}
		return cutContents(r, length, rest, depth)
	}
	return r, rest, err == nil
}

func cutContents(r Reply, length int, b []byte, depth int) (_ Reply, rest []byte, ok bool) {
	switch r.Kind {
	case Bulk, Verbatim:
		r.Text = string(b[:length])
		rest, ok = bytes.CutPrefix(b[length:], []byte("\r\n"))
		return r, rest, ok
	case Map:
		length *= 2
	}
	for range length {
		var element Reply
		if element, b, ok = cutReply(b, depth+1); !ok {
			return r, nil, false
		}
		r.Elements = append(r.Elements, element)
	}
	return r, b, true
}
