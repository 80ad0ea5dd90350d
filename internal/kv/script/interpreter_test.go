package script

import (
	"errors"
	"runtime"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func TestEveryWayToAllocateIsBounded(t *testing.T) {
	const limit = 8 << 20
	const large = "local s = ('x'):rep(1e6) "
	for _, source := range []string{
		"return ('x'):rep(1e12)",
		"local s = 'x' while true do s = s .. s end",
		"while true do pcall(string.rep, 'x', 1e9) end",
		"local t = {} for i = 1, 1e9 do t = {t} end",
		"local all = {} for i = 1, 1e9 do local t = {} t[1e5] = 1 all[i] = t end",
		"local all = {} for i = 1, 1e9 do all[i] = {[1e5] = 1} end",
		"local all = {} for i = 1, 1e9 do all[i] = rawset({}, 1e5, 1) end",
		"local all = {} for i = 1, 1e9 do all[i] = {} table.insert(all[i], 1e5, 1) end",
		"local t = {} for i = 1, 1e9 do t[-i] = i end",
		"local t = {('x'):rep(7000):byte(1, -1)} local all for i = 1, 1e9 do all = {all, unpack(t)} end",
		"local f for i = 1, 1e9 do local g = f f = function() return g end end",
		"local f for i = 1, 1e9 do local g = f local function h() return g end f = h end",
		"local t = {('x'):rep(7000):byte(1, -1)} local all = {} for i = 1, 1e9 do\n" +
			"all[i] = select(2, pcall(function() local n = select('#', unpack(t, 1, 300)) return function() return n end end)) end",
		large + "return s:gsub('.', s)",
		large + "local t = {} for i = 1, 1000 do t[i] = s end return ('%s'):rep(1000):format(unpack(t))",
		large + "local t = {} for i = 1, 1000 do t[i] = s end return table.concat(t)",
		large + "local t = {} for i = 1, 1000 do t[i] = s:upper() end",
		large + "local t = {} for i = 1, 1000 do t[i] = select(2, pcall(error, s)) end",
		large + "local t = {s} for i = 1, 40 do t = {t, t} end return t",
		large + "local t = {s} for i = 1, 40 do t = {t, t} end return cjson.encode(t)",
		large + "local t = {s} for i = 1, 14 do t = {t, t} end return cmsgpack.pack(t)",
		"return cjson.decode('[' .. ('[],'):rep(1e6) .. '1]')",
	} {
		script, err := Compile(source)
		testbed.Must(t, err)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		// Without Run's time limit, which a slow machine would reach first.
		reply, _, err := newInterpreter(limit).run(t.Context(), script, Invocation{})
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, ErrMemory) || allocated > 8*limit {
			t.Errorf("%s: gave %.100q and %v, after allocating %d MiB", source, reply.Text, err, allocated>>20)
		}
	}
}

func TestNothingLastsFromOneRunToTheNext(t *testing.T) {
	in := newInterpreter(MaxMemory)
	for _, source := range []string{
		`redis.setresp(3) KEYS.left = 1
		for _, t in ipairs({_G, redis, string, table, math, cjson, bit, cmsgpack, getmetatable(''), getmetatable(_G)}) do
			pcall(function() t.left = 1 end) pcall(rawset, t, 'left', 1) pcall(setmetatable, t, {__index = {left = 1}})
			pcall(function() setmetatable({}, {__newindex = t}).left = 1 end)
		end
		pcall(loadstring('left = 1')) return 1`,
		`for _, t in ipairs({KEYS, redis, string, table, math, cjson, bit, cmsgpack, getmetatable('')}) do assert(not t.left) end
		assert(not pcall(function() return left end)) return true`,
	} {
		script, err := Compile(source)
		testbed.Must(t, err)
		reply, reusable, err := in.run(t.Context(), script, Invocation{RESP3: true})
		if err != nil || !reusable || reply.Kind != Integer {
			t.Fatalf("gave %v and %v; reusable: %v", reply, err, reusable)
		}
	}
}
