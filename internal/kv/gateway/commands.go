package gateway

import "github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"

type trait uint8

const (
	reads trait = 1 << iota
	writes
	// beforeLogin commands are taken from a client that has not authenticated.
	beforeLogin
	// neverQueued commands run at once inside MULTI.
	neverQueued
)

// keyRange places a command's keys as COMMAND reports them: a last of -1 is the final argument.
type keyRange struct{ first, last, step int64 }

var (
	noKeys   = keyRange{}
	oneKey   = keyRange{1, 1, 1}
	allKeys  = keyRange{1, -1, 1}
	keyPairs = keyRange{1, -1, 2}
)

type command struct {
	// arity counts the name too. A negative one is a least count.
	arity  int
	traits trait
	keys   keyRange
	// translate gets the arguments after the name.
	translate func(s *session, args [][]byte) call
}

func (c command) has(t trait) bool { return c.traits&t != 0 }

func (c command) takes(count int) bool { return count == c.arity || (c.arity < 0 && count >= -c.arity) }

// commands is filled by init, because COMMAND refers back to it.
var commands map[string]command

func init() {
	commands = map[string]command{
		"get":    {2, reads, oneKey, get},
		"set":    {-3, writes, oneKey, set},
		"setnx":  {3, writes, oneKey, setIfAbsent},
		"getset": {3, writes, oneKey, getAndSet},
		"getdel": {2, writes, oneKey, getAndDelete},
		"append": {3, writes, oneKey, extend},
		"strlen": {2, reads, oneKey, length},
		"del":    {-2, writes, allKeys, countKeys(kvcmd.AppendDelete[[]byte])},
		"exists": {-2, reads, allKeys, countKeys(kvcmd.AppendLength[[]byte])},
		"incr":   {2, writes, oneKey, increment(+1)},
		"decr":   {2, writes, oneKey, increment(-1)},
		"incrby": {3, writes, oneKey, increment(+1)},
		"decrby": {3, writes, oneKey, increment(-1)},
		"mget":   {-2, reads, allKeys, multiGet},
		"mset":   {-3, writes, keyPairs, multiSet},
		"msetnx": {-3, writes, keyPairs, multiSetIfAbsent},
		"scan":   {-2, reads, noKeys, scan},

		"multi":   {1, neverQueued, noKeys, multi},
		"exec":    {1, neverQueued, noKeys, exec},
		"discard": {1, neverQueued, noKeys, discard},

		"ping":    {-1, 0, noKeys, ping},
		"echo":    {2, 0, noKeys, echo},
		"auth":    {-2, beforeLogin, noKeys, auth},
		"hello":   {-1, beforeLogin, noKeys, hello},
		"quit":    {-1, beforeLogin | neverQueued, noKeys, quit},
		"select":  {2, 0, noKeys, selectDatabase},
		"client":  {-2, 0, noKeys, client},
		"command": {-1, 0, noKeys, describeCommands},
		"config":  {-2, 0, noKeys, config},
		"info":    {-1, 0, noKeys, info},
	}
}

const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
	errNoExpiry   = refusal("ERR expiry is not supported: keys last until they are deleted")
)

var expiryCommands = map[string]bool{
	"expire": true, "pexpire": true, "expireat": true, "pexpireat": true, "expiretime": true, "pexpiretime": true,
	"ttl": true, "pttl": true, "persist": true, "setex": true, "psetex": true, "getex": true,
}
