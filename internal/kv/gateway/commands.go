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
	notInScripts
)

// keyRange places a command's keys as COMMAND reports them: a last of -1 is the final argument.
type keyRange struct{ first, last, step int64 }

var (
	noKeys   = keyRange{}
	oneKey   = keyRange{1, 1, 1}
	twoKeys  = keyRange{1, 2, 1}
	allKeys  = keyRange{1, -1, 1}
	keyPairs = keyRange{1, -1, 2}
)

// translator gets the arguments after the name.
type translator func(s *session, args [][]byte) call

type command struct {
	// arity counts the name too. A negative one is a least count.
	arity     int
	traits    trait
	keys      keyRange
	translate translator
}

func (c command) has(t trait) bool { return c.traits&t != 0 }

func (c command) takes(count int) bool { return count == c.arity || (c.arity < 0 && count >= -c.arity) }

// prepare makes a call of a request that has the right number of arguments.
func (c command) prepare(s *session, args [][]byte) call {
	prepared := c.translate(s, args[1:])
	prepared.writes = prepared.writes || c.has(writes)
	prepared.changesLogin = prepared.changesLogin || c.has(beforeLogin)
	if prepared.refused == "" && anyTooLong(prepared.keys) {
		prepared.refused = errKeyTooLarge
	}
	return prepared
}

// commands is filled by init, because COMMAND and scripts refer back to it.
var commands map[string]command

func init() {
	commands = map[string]command{
		"get":         {2, reads, oneKey, get},
		"set":         {-3, writes, oneKey, set},
		"setnx":       {3, writes, oneKey, setIfAbsent},
		"setex":       {4, writes, oneKey, setWithLifetime("setex", seconds)},
		"psetex":      {4, writes, oneKey, setWithLifetime("psetex", milliseconds)},
		"getset":      {3, writes, oneKey, getAndSet},
		"getdel":      {2, writes, oneKey, getAndDelete},
		"getex":       {-2, writes, oneKey, getAndExpire},
		"append":      {3, writes, oneKey, extend},
		"strlen":      {2, reads, oneKey, length},
		"getrange":    {4, reads, oneKey, getRange},
		"substr":      {4, reads, oneKey, getRange},
		"setrange":    {4, writes, oneKey, setRange},
		"lcs":         {-3, reads, twoKeys, commonSubsequence},
		"incr":        {2, writes, oneKey, increment(+1)},
		"decr":        {2, writes, oneKey, increment(-1)},
		"incrby":      {3, writes, oneKey, increment(+1)},
		"decrby":      {3, writes, oneKey, increment(-1)},
		"incrbyfloat": {3, writes, oneKey, addFloat},
		"mget":        {-2, reads, allKeys, multiGet},
		"mset":        {-3, writes, keyPairs, multiSet},
		"msetnx":      {-3, writes, keyPairs, multiSetIfAbsent},

		"getbit":      {3, reads, oneKey, oneBit},
		"setbit":      {4, writes, oneKey, oneBit},
		"bitcount":    {-2, reads, oneKey, countBits},
		"bitpos":      {-3, reads, oneKey, findBit},
		"bitop":       {-4, writes, keyRange{2, -1, 1}, combineBits},
		"bitfield":    {-2, writes, oneKey, bitFields(true)},
		"bitfield_ro": {-2, reads, oneKey, bitFields(false)},

		"expire":      {-3, writes, oneKey, expire("expire", seconds)},
		"pexpire":     {-3, writes, oneKey, expire("pexpire", milliseconds)},
		"expireat":    {-3, writes, oneKey, expire("expireat", unixSeconds)},
		"pexpireat":   {-3, writes, oneKey, expire("pexpireat", unixMilliseconds)},
		"ttl":         {2, reads, oneKey, readExpiry(seconds)},
		"pttl":        {2, reads, oneKey, readExpiry(milliseconds)},
		"expiretime":  {2, reads, oneKey, readExpiry(unixSeconds)},
		"pexpiretime": {2, reads, oneKey, readExpiry(unixMilliseconds)},
		"persist":     {2, writes, oneKey, persist},
		"time":        {1, 0, noKeys, readTime},

		"del":       {-2, writes, allKeys, countKeys(kvcmd.AppendDelete[[]byte])},
		"unlink":    {-2, writes, allKeys, countKeys(kvcmd.AppendDelete[[]byte])},
		"exists":    {-2, reads, allKeys, countKeys(kvcmd.AppendLength[[]byte])},
		"touch":     {-2, reads, allKeys, countKeys(kvcmd.AppendLength[[]byte])},
		"type":      {2, reads, oneKey, typeOf},
		"rename":    {3, writes, twoKeys, rename(true)},
		"renamenx":  {3, writes, twoKeys, rename(false)},
		"copy":      {-3, writes, twoKeys, copyKey},
		"move":      {3, writes, oneKey, move},
		"scan":      {-2, reads, noKeys, scan},
		"keys":      {2, reads, noKeys, listKeys},
		"randomkey": {1, reads, noKeys, randomKey},
		"dbsize":    {1, reads, noKeys, countAll},
		"flushdb":   {-1, writes, noKeys, flushAll},
		"flushall":  {-1, writes, noKeys, flushAll},

		"hset":         {-4, writes, oneKey, hashSet("hset", renderResult)},
		"hmset":        {-4, writes, oneKey, hashSet("hmset", renderOK)},
		"hsetnx":       {4, writes, oneKey, hashSetIfAbsent},
		"hget":         {3, reads, oneKey, hashGet},
		"hmget":        {-3, reads, oneKey, hashMultiGet},
		"hdel":         {-3, writes, oneKey, hashDelete},
		"hlen":         {2, reads, oneKey, hashLength},
		"hstrlen":      {3, reads, oneKey, hashFieldLength},
		"hexists":      {3, reads, oneKey, hashHas},
		"hincrby":      {4, writes, oneKey, hashIncrement},
		"hincrbyfloat": {4, writes, oneKey, hashAddFloat},
		"hgetall":      {2, reads, oneKey, hashRead(kvcmd.Names | kvcmd.Values)},
		"hkeys":        {2, reads, oneKey, hashRead(kvcmd.Names)},
		"hvals":        {2, reads, oneKey, hashRead(kvcmd.Values)},
		"hscan":        {-3, reads, oneKey, hashScan},
		"hrandfield":   {-2, reads, oneKey, hashSample},

		"multi":   {1, neverQueued | notInScripts, noKeys, multi},
		"exec":    {1, neverQueued | notInScripts, noKeys, exec},
		"discard": {1, neverQueued | notInScripts, noKeys, discard},
		"watch":   {-2, neverQueued | notInScripts, allKeys, watch},
		"unwatch": {1, notInScripts, noKeys, unwatch},

		"eval":       {-3, notInScripts, noKeys, eval(program{})},
		"eval_ro":    {-3, reads | notInScripts, noKeys, eval(program{readOnly: true})},
		"evalsha":    {-3, notInScripts, noKeys, eval(program{byDigest: true})},
		"evalsha_ro": {-3, reads | notInScripts, noKeys, eval(program{byDigest: true, readOnly: true})},
		"script":     {-2, notInScripts, noKeys, manageScripts},

		"ping":    {-1, 0, noKeys, ping},
		"echo":    {2, 0, noKeys, echo},
		"auth":    {-2, beforeLogin | notInScripts, noKeys, auth},
		"hello":   {-1, beforeLogin | notInScripts, noKeys, hello},
		"quit":    {-1, beforeLogin | neverQueued | notInScripts, noKeys, quit},
		"select":  {2, 0, noKeys, selectDatabase},
		"client":  {-2, notInScripts, noKeys, client},
		"cluster": {-2, 0, noKeys, noCluster},
		"command": {-1, 0, noKeys, describeCommands},
		"config":  {-2, notInScripts, noKeys, config},
		"info":    {-1, 0, noKeys, info},
	}
}
