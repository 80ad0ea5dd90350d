return {KEYS[1], KEYS[2], ARGV[1], #KEYS, #ARGV}
return {1, 2.9, -2.9, 'a', true, false, {}, {1, {2}}, nil, 5}
redis.setresp(3) return {true, false}
return
return {ok = 'fine\r\nindeed'}
return {err = 'BAD thing'}
return {redis.error_reply('MY own'), redis.error_reply('one'), redis.error_reply('-X y'), redis.status_reply('up'), redis.status_reply(1)}
return {{double = 3.5}, {double = 0.1}, {double = 1/0}, {big_number = '123'}, {map = {a = 1}}, {set = {a = true}}}
return {verbatim_string = {format = 'txt', string = 'hello'}}
return {redis.call('set', KEYS[1], 10), redis.call('incrby', KEYS[1], 5), redis.call('mget', KEYS[1], 'none')}
redis.call('set', KEYS[1], 0.1) redis.call('set', KEYS[2], 1798000000123) return redis.call('mget', KEYS[1], KEYS[2])
return {type(redis.call('get', 'none')), redis.call('ping').ok}
redis.setresp(3) return type(redis.call('get', 'none'))
redis.call('hset', KEYS[1], 'f', 'v') return redis.call('hgetall', KEYS[1])
redis.call('hset', KEYS[1], 'f', 'v') redis.setresp(3) local h = redis.call('hgetall', KEYS[1]) return {h, h.map.f}
redis.call('zadd', KEYS[1], 1.5, 'm') local a = redis.call('zscore', KEYS[1], 'm') redis.setresp(3) return {a, redis.call('zscore', KEYS[1], 'm')}
redis.call('sadd', KEYS[1], 'm') redis.setresp(3) return redis.call('smembers', KEYS[1])
redis.call('set', KEYS[1], 'x') return redis.call('incr', KEYS[1])
redis.call('set', KEYS[1], 'x') return {redis.pcall('incr', KEYS[1]).err, pcall(redis.call, 'incr', KEYS[1])}
return redis.call()
return redis.pcall('get', {})
return redis.setresp(4)
return {redis.sha1hex(''), redis.sha1hex('abc'), redis.replicate_commands(), redis.LOG_WARNING, redis.log(redis.LOG_DEBUG, 'x')}
error('stop')
error({err = 'MINE own'})
return {select(2, pcall(error, 'a')), select(2, pcall(function() error('b', 0) end)), select(2, pcall(function() error('c') end))}
return {xpcall(function() error('a', 0) end, function(e) return e .. '!' end)}
return {pcall(function(...) return ... end, 1, 2)}
local x = 0 local function f() x = x + 1 end pcall(error) f() return x
local kept = {} for i = 1, 3 do pcall(function() local n = i kept[i] = function() return n end error('x') end) end return {kept[1](), kept[2](), pcall(pcall, kept[3])}
return missing
x = 1
redis = 1
redis.call = nil
string.len = nil
rawset(_G, 'x', 1)
setmetatable(_G, nil)
table.insert(math, 1)
return io
return dofile
return {(pcall(loadstring('return require'))), (loadstring('return ('))}
return loadstring('return 1 .. 2')()
local a, t = 1, {1, 2} t[1], t[2] = t[2], t[1] a, t[a] = 2, 9 return {a, t}
local a, b = 1, 2 a, b = b, a return {a, b}
local t = {} local function two() return 1, 2 end t.a, t.b, t.c = two() t.d = two() return {t.a, t.b, type(t.c), t.d, 'x' .. two()}
local t = {n = {}} function t.n.f(a) return a end function t:g(a) return self == t and a end return {t.n.f(1), t:g(2)}
local function fact(n) if n < 2 then return 1 end return n * fact(n - 1) end return fact(10)
local log = {} local t = setmetatable({}, {__newindex = log, __concat = function(a, b) return 'm' end}) t.a = 1 return {log.a, 'a' .. 'b' .. t, t .. 1 .. 2}
local t = setmetatable({}, {__newindex = function(t, k, v) rawset(t, k, v + 1) end}) t.a = 1 t.a = t.a * 5 return t.a
local s = '' for i = 1, 3 do s = s .. i .. ',' end repeat local d = #s > 3 until d return s
return {tostring(0.1 + 0.2), tostring(1e15), tostring(1798000000123), tostring(2^53), 1/3 .. '', tostring(-1/0), tostring(nil), tostring(math.huge)}
return {tonumber('1e3'), tonumber(' 0x10 '), tonumber('010'), tonumber('z', 36), tonumber('11', 2), type(tonumber('1_0')), type(tonumber('')), type(tonumber(false))}
return {math.floor('2.5'), math.ceil(2.1), math.max(1, 3), math.fmod(7, 3), -7 % 3, '10' + 1, math.random(5, 5)}
return {unpack({1, 2, 3}, 2)}
return {('abc'):upper(), ('ÀB'):lower(), ('abc'):reverse(), ('ab'):rep(2), ('abcd'):sub(-3, -2), ('abc'):sub(0), ('abc'):sub(5), string.char(65, 0), ('abc'):byte(1, -1)}
return string.format('%5d|%-5s|%05.1f|%x|%X|%o|%e|%g|%g|%q|%c|%%|%.2s|%i|%s', 3.7, 'é', 2.25, 255, 255, 8, 1234.5, 1e20, 0.5, 'a"\n', 65, 'abc', '4', 1.5)
return {('hello world'):find('o w')}
return {('a.b'):find('.', 1, true), ('hello'):find('l+'), ('hello'):find('(h)(e)()')}
return {('key=val; k2=v2'):match('^(%w+)=(.-);'), ('  x '):match('^%s*(.-)%s*$'), ('f(a(b)c)d'):match('%b()'), ('THE (quick) fox'):match('%f[%a]%l+')}
return {('a-]z'):match('[]-]+'), ('abc123'):match('[^%d]+'), ('abab'):match('(ab)%1'), ('x$y'):match('$y'), ('ab'):match('a?b?c?'), ('A_1'):match('%u%p%X?%x')}
local t = {} for k, v in ('a=1, b=2'):gmatch('(%w)=(%w)') do t[#t + 1] = k .. v end for w in ('ab'):gmatch('x*') do t[#t + 1] = w end return t
return {(('abc'):gsub('', '-')), (('abc'):gsub('%w', '%0%%', 2)), (('aaa'):gsub('^a', 'b')), (('$a $b'):gsub('%$(%w)', {a = 1})), ('ab'):gsub('.', function(c) return c == 'a' and 'x' end)}
return ('a'):match('[a')
return ('a'):gsub('a', '%2')
local t = {3, 1, 2} table.sort(t) table.insert(t, 4) table.insert(t, 1, 0) local r = table.remove(t, 2) table.sort(t, function(a, b) return a > b end) return {table.concat(t, ','), r, table.remove(t), #t, table.getn(t), table.concat({}, 'x')}
local t = {1, 2, 3} t[3] = nil table.insert(t, 9) table.remove(t) table.remove(t) return {t, #t}
local n = 0 for k, v in pairs({1, 2, a = 3, [10] = 4, [5e6] = 5}) do n = n + v end return n
return {bit.band(255, 15, 7), bit.bor(1, 2), bit.bxor(1, 3), bit.bnot(0), bit.lshift(1, 31), bit.rshift(-1, 28), bit.arshift(-16, 2), bit.tohex(255), bit.tohex(255, -2), bit.rol(1, 33), bit.tobit(2^32 + 5), bit.bswap(1)}
return {cjson.encode({1, 'a/\n\0\255', true, cjson.null, 1.5, {}, {a = {1}}}), cjson.encode({[1] = 1, [3] = 3}), cjson.encode({[1.5] = 1}), cjson.encode(1798000000123)}
local t = cjson.decode(' {"a": [1, 2e1, "\\u00e9\\ud83d\\ude00\\n\255"], "b": null, "c": {}, "d": false} ') return {t.a, t.b == cjson.null, t.c, t.d}
return {(pcall(cjson.decode, '{"a":}')), (pcall(cjson.decode, '[1,]')), (pcall(cjson.decode, '1 2')), (pcall(cjson.decode, '"\\ud83d"')), (pcall(cjson.decode, '"a'))}
return cjson.encode({[100] = 1})
return cjson.encode(type)
return cmsgpack.pack(0, 127, 128, 256, 65536, 2^32, -1, -33, -129, -32769, -2^31 - 1, 1.5, 0.1, true, false, 'a', ('a'):rep(40), ('a'):rep(300), {}, {1, {2}}, {a = 1})
return {cmsgpack.unpack(cmsgpack.pack(200, -200, 70000, -2^40, 'a', ('a'):rep(40), {1, {2}}, {unpack({('a'):rep(20):byte(1, -1)})}))}
return {cmsgpack.unpack(cmsgpack.pack({a = 1.5})).a * 2, (pcall(cmsgpack.unpack, '\146\1'))}
return {'010' + 0, 20 - '010', '010' * '010', '010' / 2, '-010' % 3, '010' ^ 2, -'010', '0x10' + 0, ' 1e2 ' + 0, math.floor('010'), math.max(9, '010')}
return '0b11' + 0
return '1' + {}
return '1' + setmetatable({}, {__add = function(a) return type(a) end})
local seen = {} for i = '01', '010', '03' do seen[#seen + 1] = i end return {seen, (pcall(function() for _ = 1, 'x' do end end))}
