package redistest

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/kv/script"
)

var (
	keys = []string{"", "a", "b", "ab", "abc", "A", "k1", "k2", "k-", "k]", "*", "a\\", "{t}1", "{t}2", "{t}", "{}t", "\x00", "\xff\r\n"}
	// There are integers, texts that nearly are, and texts that look like the protocol.
	values = []string{
		"", "0", "1", "-1", "7", "10", "9223372036854775807", "-9223372036854775808", "9223372036854775806", "9223372036854775808",
		"-0", "007", "+1", " 1", "1 ", "1.5", "text", "next exit", "\x00\xff", "\xff\xff", "\r\n$-1\r\n", strings.Repeat("long", 700),
	}
	patternParts = []string{"*", "*", "?", "a", "b", "k", "1", "[", "]", "^", "-", "\\", "{t}", "[a-k]", "[^a]", "[2-1]"}

	scripts = []string{
		"return {KEYS[1], ARGV[1], redis.pcall('get', KEYS[1])}",
		"if redis.pcall('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return redis.call('set', KEYS[1], ARGV[1], 'NX')",
		"redis.call('set', KEYS[2], ARGV[1]) return redis.call('incr', KEYS[1])",
		"redis.pcall('hset', KEYS[1], 'f', ARGV[1]) redis.pcall('rename', KEYS[1], KEYS[2]) return redis.pcall('hgetall', KEYS[2])",
		"redis.call('set', KEYS[1], 1, 'PX', 900000000) return {redis.call('incr', KEYS[1]), redis.call('ttl', KEYS[1]), redis.call('persist', KEYS[1])}",
		"redis.call('del', KEYS[1]) local all = redis.call('keys', 'k*') table.sort(all) for i, key in ipairs(all) do all[i] = redis.call('type', key) end return all",
	}

	// words has what each capital word of a form may stand for.
	words = map[string][]string{
		"K": keys,
		// H is a key that is often a hash.
		"H":     {"h1", "h2", "{t}h", "{t}1", "a"},
		"V":     values,
		"F":     {"", "f", "g", "f1", "\x00", "count"},
		"O":     {"NX", "nx", "XX", "GET", "get", "KEEPTTL", "other"},
		"IF":    {"NX", "XX", "xx", "GT", "gt", "LT", "lt", "other"},
		"N":     {"0", "1", "2", "3", "5", "8", "13", "100", "-1", "-2", "-3", "-9", "-100", "text"},
		"BIT":   {"0", "1", "0", "1", "2", "text"},
		"UNIT":  {"BIT", "bit", "BYTE", "other"},
		"LOGIC": {"AND", "or", "XOR", "NOT", "other"},
		"INT":   {"u1", "u4", "i5", "u8", "i8", "i16", "u63", "i64", "u64", "i0", "I8", "x"},
		"AT":    {"0", "3", "7", "61", "#0", "#1", "#2", "-1", "4294967296"},
		"BY":    {"0", "1", "-1", "15", "-17", "127", "255", "256", "-129", "4611686018427387904", "-4611686018427387904", "text"},
		"FLOW":  {"WRAP", "SAT", "sat", "FAIL", "other"},
		"FLOAT": {
			"0", "0.1", "-0.1", "1.5", "3.0e3", "1E-5", "-1e-20", ".5", "5.", "+2", "1e30", "123456789.123456789", "0x1p-2", "0x10", "1e4932", "1e5000",
			"1e-5000", "inf", "-Infinity", "nan", "", " 1", "1e", "1_0", "text",
		},
		// ENDED is no time, or one that has passed.
		"ENDED":  {"0", "-1", "-9223372036854775808", "text", "1.5"},
		"SECOND": {"4000000000", "4000000001", "5000000000", "9000000000", "9223372036854775807", "1"},
		"MILLI":  {"4000000000000", "4000000000499", "4000000000500", "5000000000000", "9000000000000", "1"},
		"LUA":    scripts,
		"SHA":    digests(),
	}

	// Some forms are mistakes. LIFE is a long lifetime, unlike all others: see lifetime.
	forms = []string{
		"GET K", "get K", "SET K V", "SET K V", "SeT K V O", "SET K V O O", "SET K V O O O", "SETNX K V", "GETSET K V", "GETDEL K",
		"APPEND K V", "STRLEN K", "DEL K", "DEL K K K", "EXISTS K", "EXISTS K K K K", "INCR K", "DECR K", "INCRBY K V", "DECRBY K V",
		"MGET K", "MGET K K K", "MSET K V", "MSET K V K V K V", "MSET K V K", "MSETNX K V", "MSETNX K V K V", "MSETNX K V K",
		"GETRANGE K N N", "SUBSTR K N N", "SETRANGE K N V", "INCRBYFLOAT K FLOAT", "INCRBYFLOAT ab FLOAT", "SET ab FLOAT",
		"LCS K K", "LCS K K LEN", "LCS K K IDX", "LCS K K IDX MINMATCHLEN N WITHMATCHLEN",

		"GETBIT K N", "SETBIT K N BIT", "BITCOUNT K", "BITCOUNT K N N", "BITCOUNT K N N UNIT", "BITPOS K BIT", "BITPOS K BIT N",
		"BITPOS K BIT N N", "BITPOS K BIT N N UNIT", "BITOP LOGIC K K", "BITOP LOGIC K K K K", "BITFIELD K", "BITFIELD K GET INT AT",
		"BITFIELD K SET INT AT BY GET INT AT", "BITFIELD K OVERFLOW FLOW INCRBY INT AT BY", "BITFIELD K OVERFLOW FLOW SET INT AT BY",
		"BITFIELD_RO K GET INT AT",

		"SET K V EX LIFE", "SET K V PX LIFE O", "SET K V O EXAT SECOND", "SET K V PXAT MILLI O", "SET K V EX ENDED", "SETEX K LIFE V",
		"PSETEX K LIFE V", "GETEX K", "GETEX K EX LIFE", "GETEX K PX LIFE", "GETEX K EXAT SECOND", "GETEX K PXAT MILLI", "GETEX K PERSIST",
		"EXPIRE K LIFE", "EXPIRE H LIFE IF", "PEXPIRE K LIFE IF", "EXPIRE K ENDED IF", "PEXPIRE K ENDED", "EXPIREAT K SECOND IF",
		"PEXPIREAT K MILLI", "PEXPIREAT K MILLI IF IF", "PERSIST K",

		"UNLINK K H", "TOUCH K K H", "TYPE K", "RENAME K K", "RENAME H H", "RENAMENX K H", "RENAMENX H K", "COPY K K", "COPY H K",
		"COPY H H REPLACE", "COPY K H DB 0 REPLACE",

		"HSET H F V", "HSET H F V F V F V", "HSET K F V F", "HMSET H F V F V", "HSETNX H F V", "HGET H F", "HMGET H F F F", "HDEL H F",
		"HDEL H F F F", "HLEN H", "HSTRLEN H F", "HEXISTS H F", "HINCRBY H F V", "HINCRBYFLOAT H F FLOAT", "HGETALL H", "HGETALL K", "HKEYS H",
		"HVALS H",
	}
	// sessionForms cannot run in a script, or give other errors there.
	sessionForms = []string{
		"MULTI", "MULTI", "MULTI", "EXEC", "EXEC", "EXEC", "EXEC", "DISCARD", "WATCH K", "WATCH K H", "UNWATCH", "PING", "PING V", "ECHO V", "SELECT 0",
		"EVAL LUA 2 K H V", "EVAL LUA 2 H K V", "EVAL_RO LUA 2 K K V", "EVALSHA SHA 2 K K V", "EVALSHA_RO SHA 2 K K V", "SCRIPT EXISTS SHA V",
	}
	rareForms = []string{
		"PING V V", "NOSUCH", "NOSUCH first second", "AUTH V", "AUTH default V", "AUTH other V", "AUTH V V V", "SELECT text", "SELECT 4294967296",
		"SCAN text", "SCAN 0 COUNT 0", "SCAN 0 COUNT text", "SCAN 0 MATCH", "SCAN 0 O V", "HELLO 4", "HELLO text", "HELLO 3 other",
		"CLIENT SETNAME K", "CLIENT GETNAME", "CLIENT SETNAME", "CLIENT GETNAME K", "CLUSTER SLOTS",
		"FLUSHDB", "FLUSHALL ASYNC", "FLUSHDB other", "MOVE K 0", "MOVE K text", "COPY K K other", "LCS K K LEN IDX", "LCS K K other",
		"SET K V EX LIFE PX LIFE", "SET K V EX LIFE EX LIFE", "SET K V EX", "SET K V PERSIST", "SET K V PX 9223372036854775807", "SETEX K ENDED V",
		"PSETEX K ENDED V", "GETEX K EX ENDED", "GETEX K O", "GETEX K PERSIST EX LIFE", "EXPIRE K 9223372036854775807", "PEXPIRE K 9223372036854775807",
		"BITCOUNT K N", "BITFIELD_RO K SET INT AT BY", "HSCAN H text", "HSCAN H 0 COUNT 0", "HSCAN H 0 TYPE hash", "HRANDFIELD H text",
		"HRANDFIELD H 0", "HRANDFIELD H 1 other", "EVAL LUA N", "EVALSHA V 0", "SCRIPT LOAD LUA", "SCRIPT KILL", "SCRIPT LOAD", "SCRIPT FLUSH other",
	}
)

func digests() (all []string) {
	for _, source := range scripts {
		all = append(all, script.Digest(source), strings.ToUpper(script.Digest(source)))
	}
	return all
}

// generator makes random commands, and remembers their names.
type generator struct {
	random    *rand.Rand
	lifetimes map[int]bool
	names     map[string]bool
}

func (g *generator) pick(choices ...string) string { return choices[g.random.IntN(len(choices))] }

// lifetime is far from every other, in seconds and in milliseconds, so that which of two ends first does
// not depend on when the commands ran.
func (g *generator) lifetime() string {
	steps := 0
	for steps == 0 || g.lifetimes[steps] || steps%1000 == 0 {
		steps = g.random.IntN(900_000)
	}
	g.lifetimes[steps] = true
	return strconv.Itoa(steps * 1_000_000)
}

func (g *generator) fill(form string) []string {
	args := strings.Fields(form)
	g.names[strings.ToLower(args[0])] = true
	for i, arg := range args {
		if choices := words[arg]; choices != nil {
			args[i] = g.pick(choices...)
		} else if arg == "LIFE" {
			args[i] = g.lifetime()
		}
	}
	return args
}

func (g *generator) command() []string {
	switch roll := g.random.IntN(30); {
	case roll < 2:
		return g.fill(g.pick(rareForms...))
	case roll < 4:
		// One script runs two commands, so that the second sees what the first has yet to commit.
		first, second := g.fill(g.pick(forms...)), g.fill(g.pick(forms...))
		const both = "local n = ARGV[1] + 1 return {redis.pcall(unpack(ARGV, 2, n)), redis.pcall(unpack(ARGV, n + 1))}"
		return slices.Concat([]string{"EVAL", both, "0", strconv.Itoa(len(first))}, first, second)
	case roll < 9:
		return g.spoil(g.fill(g.pick(sessionForms...)))
	}
	return g.spoil(g.fill(g.pick(forms...)))
}

// spoil now and then gives a command an argument too few or too many.
func (g *generator) spoil(args []string) []string {
	switch g.random.IntN(60) {
	case 0:
		return args[:max(1, len(args)-1)]
	case 1:
		return append(args, "extra")
	}
	return args
}
