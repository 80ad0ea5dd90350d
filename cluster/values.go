package cluster

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// assign stores a TOML value in a setting's field. If the value does not suit the field, it returns
// what to write instead.
func assign(field, value any) (want string) {
	const wholeNumber = "a whole number without quotes, "
	var ok bool
	switch field := field.(type) {
	case *bool:
		*field, ok = value.(bool)
		want = "true or false, without quotes"
	case *int:
		ok, want = setNumber(field, value, 0, math.MaxInt32), wholeNumber+"0 or more"
	case *positive:
		ok, want = setNumber(field, value, 1, math.MaxInt32), wholeNumber+"1 or more"
	case *uint32:
		ok, want = setNumber(field, value, 1, math.MaxUint32), wholeNumber+"from 1 to 4294967295"
	case *uint64:
		ok, want = setNumber(field, value, 0, math.MaxInt64), wholeNumber+"0 or more"
	case *byteSize:
		ok = setNumber(field, value, 1, math.MaxInt64) || setText(field, value, parseSize)
		want = `a size such as "192MiB" or "4GiB"`
	case *time.Duration:
		ok = setText(field, value, parseDuration) && *field > 0
		want = `a time above zero, such as "10ms"`
	case *netip.AddrPort:
		ok = setText(field, value, parseAddress)
		want = `an IP address and a port, such as "192.0.2.1:7400", or ":7400" for loopback`
	case *netip.Addr:
		ok, want = setText(field, value, netip.ParseAddr), `an IP address such as "192.0.2.1"`
	case *netip.Prefix:
		ok, want = setText(field, value, parseNetwork), `a network such as "192.0.2.0/24"`
	default:
		return assignWords(field, value)
	}
	if ok {
		return ""
	}
	return want
}

// assignWords is assign for names, paths and lists.
func assignWords(field, value any) (want string) {
	var ok bool
	want = "text in quotes, not empty"
	switch field := field.(type) {
	case *string:
		ok = setText(field, value, verbatim[string])
	case *location:
		ok = setText(field, value, verbatim[location])
	case *word:
		ok = setText(field, value, keyword[word])
	case *Durability:
		ok = setText(field, value, keyword[Durability])
	case *IO:
		ok = setText(field, value, keyword[IO])
	case *Target:
		ok = setText(field, value, keyword[Target])
	case *[]string:
		ok, want = setList(field, value, verbatim[string]), `a list of text, such as ["a", "b"]`
	case *locations:
		ok = setList((*[]string)(field), value, verbatim[string])
		want = `a list of paths, such as ["/mnt/shard0", "/mnt/shard1"]`
	case *[]netip.Prefix:
		ok, want = setList(field, value, parseNetwork), `a list of networks, such as ["192.0.2.0/24"]`
	default:
		panic(fmt.Sprintf("cluster: no syntax for %T", field))
	}
	if ok {
		return ""
	}
	return want
}

func setNumber[T ~int | ~int64 | ~uint32 | ~uint64](field *T, value any, least, most int64) bool {
	number, isNumber := value.(int64)
	*field = T(number)
	return isNumber && number >= least && number <= most
}

func setText[T any](field *T, value any, parse func(string) (T, error)) bool {
	text, _ := value.(string)
	if text = strings.TrimSpace(text); text == "" {
		return false
	}
	parsed, err := parse(text)
	*field = parsed
	return err == nil
}

func setList[T any](field *[]T, value any, parse func(string) (T, error)) bool {
	items, ok := value.([]any)
	*field = make([]T, len(items))
	for i, item := range items {
		ok = ok && setText(&(*field)[i], item, parse)
	}
	return ok
}

func listOf[T any](value any) ([]T, bool) {
	items, isList := value.([]any)
	list := make([]T, len(items))
	for i, item := range items {
		if list[i], isList = item.(T); !isList {
			return nil, false
		}
	}
	return list, isList
}

func verbatim[T ~string](text string) (T, error) { return T(text), nil }

func keyword[T ~string](text string) (T, error) { return T(strings.ToLower(text)), nil }

func parseDuration(text string) (time.Duration, error) {
	return time.ParseDuration(strings.ReplaceAll(text, " ", ""))
}

func parseAddress(text string) (netip.AddrPort, error) {
	if text = strings.TrimPrefix(text, "localhost"); strings.HasPrefix(text, ":") {
		text = "127.0.0.1" + text
	}
	return netip.ParseAddrPort(text)
}

// parseNetwork takes a lone address as the network of that one host.
func parseNetwork(text string) (netip.Prefix, error) {
	if host, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(host, host.BitLen()), nil
	}
	return netip.ParsePrefix(text)
}

// sizeUnits lists the larger units first, and B last because the others end in it.
var sizeUnits = []struct {
	name  string
	bytes byteSize
}{
	{"TiB", 1 << 40}, {"GiB", 1 << 30}, {"MiB", 1 << 20}, {"KiB", 1 << 10},
	{"TB", 1e12}, {"GB", 1e9}, {"MB", 1e6}, {"kB", 1e3}, {"B", 1},
}

func parseSize(text string) (byteSize, error) {
	for _, unit := range sizeUnits {
		if digits, found := strings.CutSuffix(strings.ToLower(text), strings.ToLower(unit.name)); found {
			count, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
			if err != nil || count < 1 || count > math.MaxInt64/int64(unit.bytes) {
				return 0, strconv.ErrRange
			}
			return byteSize(count) * unit.bytes, nil
		}
	}
	return 0, strconv.ErrSyntax
}

func (s byteSize) String() string {
	unit := sizeUnits[0]
	for _, unit = range sizeUnits {
		if s%unit.bytes == 0 {
			break
		}
	}
	return fmt.Sprintf("%d%s", int64(s/unit.bytes), unit.name)
}

// describe shows a value in a message, short and with control characters escaped.
func describe(value any) string {
	switch value := value.(type) {
	case string:
		return fmt.Sprintf("%.60q", value)
	case []any:
		items := make([]string, min(len(value), 8))
		for i := range items {
			items[i] = describe(value[i])
		}
		return "[" + strings.Join(items, ", ") + "]"
	case table:
		return "a table"
	case float64:
		return fmt.Sprintf("the fraction %v", value)
	}
	return fmt.Sprint(value)
}
