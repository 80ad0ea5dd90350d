package script

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	lua "github.com/yuin/gopher-lua"
)

func init() {
	// Above this an index is kept in the hash part, which bounds what one store allocates.
	lua.MaxArrayIndex = 1 << 20
	// Lua 5.0's table "arg" would be made where nothing counts it.
	lua.CompatVarArg = false
}

var stateOptions = lua.Options{
	SkipOpenLibs: true, CallStackSize: 1024, MinimizeStackMemory: true,
	RegistrySize: 256, RegistryGrowStep: 4096, RegistryMaxSize: 1 << 16,
}

var interpreters = sync.Pool{New: func() any { return newInterpreter(MaxMemory) }}

// interpreter is a Lua state with Redis's environment, which scripts cannot change, so that it can
// serve one run after another.
type interpreter struct {
	state *lua.LState
	// memory is what each run may allocate.
	memory int
	// globals holds the environment. Scripts see it behind an empty table, which takes no new fields.
	globals  *lua.LTable
	readOnly map[*lua.LTable]bool
	// null is cjson.null.
	null *lua.LUserData
	session
}

// session is what lasts for one run.
type session struct {
	budget
	invocation Invocation
	// resp3 says that the script asked for replies in RESP3's types.
	resp3 bool
	// protected is the depth of pcall, and threads has a stack for each depth. They are used again,
	// because a closure keeps the whole stack on which it was made.
	protected int
	threads   []*lua.LState
	random    *rand.Rand
}

type functions = map[string]lua.LGFunction

func newInterpreter(memory int) *interpreter {
	l := lua.NewState(stateOptions)
	in := &interpreter{state: l, memory: memory, globals: l.NewTable(), readOnly: map[*lua.LTable]bool{}, null: l.NewUserData()}
	in.openBase()
	in.openOperators()
	in.openString()
	in.openTable()
	in.openMath()
	in.openRedis()
	in.openJSON()
	in.openMessagePack()
	in.library("bit", bitFunctions)

	front := l.NewTable()
	in.globals.RawSetString("_G", front)
	in.globals.Metatable = l.SetFuncs(l.NewTable(), functions{"__index": func(l *lua.LState) int {
		return fail(l, "Script attempted to access nonexistent global variable '%s'", l.Get(2).String())
	}})
	guard := l.SetFuncs(l.NewTable(), functions{"__newindex": func(l *lua.LState) int { return fail(l, readOnlyMessage) }})
	guard.RawSetString("__index", in.globals)
	guard.RawSetString("__metatable", lua.LFalse)
	front.Metatable = guard
	in.readOnly[front] = true
	l.Env, l.G.Global = front, front
	return in
}

const readOnlyMessage = "Attempt to modify a readonly table"

func (in *interpreter) library(name string, members functions) *lua.LTable {
	table := in.state.SetFuncs(in.state.NewTable(), members)
	in.globals.RawSetString(name, table)
	in.readOnly[table] = true
	return table
}

// borrow copies members of one of the interpreter's own libraries.
func (in *interpreter) borrow(open lua.LGFunction, into *lua.LTable, names ...string) {
	l := in.state
	l.Push(l.NewFunction(open))
	l.Call(0, 1)
	for _, name := range names {
		into.RawSetString(name, l.GetField(l.Get(-1), name))
	}
	l.Pop(1)
}

// writable returns an argument that is a table which the script may change.
func (in *interpreter) writable(l *lua.LState, argument int) *lua.LTable {
	table := l.CheckTable(argument)
	if in.readOnly[table] {
		fail(l, readOnlyMessage)
	}
	return table
}

// fail raises an error at the script's line. It does not return.
func fail(l *lua.LState, format string, args ...any) int {
	l.RaiseError("%s", fmt.Sprintf(format, args...))
	return 0
}

// raise raises any value as an error, as it is. It does not return.
func raise(l *lua.LState, value lua.LValue) int {
	l.Error(value, 0)
	return 0
}

func results(l *lua.LState, values ...lua.LValue) int {
	for _, value := range values {
		l.Push(value)
	}
	return len(values)
}

// run runs a script. After a failure the state may point into the script's stack, so it is not reusable.
func (in *interpreter) run(ctx context.Context, script *Script, invocation Invocation) (reply Reply, reusable bool, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	in.session = session{budget: budget{ctx: ctx, cancel: cancel, limit: in.memory}, invocation: invocation}
	l, line := in.state, 0
	l.SetContext(ctx)
	l.Push(l.NewFunction(func(l *lua.LState) int {
		in.globals.RawSetString("KEYS", in.listOf(l, invocation.Keys))
		in.globals.RawSetString("ARGV", in.listOf(l, invocation.Args))
		l.Push(in.load(script.code))
		l.Call(0, 1)
		reply = in.toReply(l.Get(-1), 0)
		return 0
	}))
	err = l.PCall(0, 0, l.NewFunction(func(l *lua.LState) int {
		line = currentLine(l)
		return 1
	}))
	if ctx.Err() != nil {
		return Reply{}, false, context.Cause(ctx)
	}
	if err != nil {
		text := fmt.Sprintf("%s script: %s, on @%s:%d.", errorText(thrown(err)), script.SHA, chunkName, line)
		return Reply{Kind: Error, Text: oneLine(text)}, false, nil
	}
	in.globals.RawSetString("KEYS", lua.LNil)
	in.globals.RawSetString("ARGV", lua.LNil)
	// A state that worked hard may keep a large stack, and garbage on it.
	reusable = in.allocated < 1<<20
	in.session = session{}
	l.RemoveContext()
	return reply, reusable, nil
}

// load makes a function that sees the scripts' globals, and not those of the interpreter's own libraries.
func (in *interpreter) load(code *lua.FunctionProto) *lua.LFunction {
	function := in.state.NewFunctionFromProto(code)
	function.Env = in.state.G.Global
	return function
}

func (in *interpreter) listOf(l *lua.LState, items [][]byte) *lua.LTable {
	list := in.newTable(l, len(items), 0)
	for i, item := range items {
		in.store(list, lua.LNumber(i+1), in.newString(string(item)))
	}
	return list
}

// currentLine returns the line of the innermost function that is written in Lua.
func currentLine(l *lua.LState) int {
	for level := range stateOptions.CallStackSize {
		frame, ok := l.GetStack(level)
		if !ok {
			break
		}
		if _, err := l.GetInfo("l", frame, lua.LNil); err == nil && frame.CurrentLine > 0 {
			return frame.CurrentLine
		}
	}
	return 0
}

// thrown returns the Lua value of an error.
func thrown(err error) lua.LValue {
	if raised, ok := errors.AsType[*lua.ApiError](err); ok {
		return raised.Object
	}
	return lua.LString(err.Error())
}

func errorText(value lua.LValue) string {
	if text, ok := stringField(value, "err"); ok {
		return text
	}
	return "ERR " + display(value)
}

// stringField returns a field that is a string, of a value that is a table.
func stringField(value lua.LValue, name string) (string, bool) {
	table, ok := value.(*lua.LTable)
	if !ok {
		return "", false
	}
	text, ok := table.RawGetString(name).(lua.LString)
	return string(text), ok
}
