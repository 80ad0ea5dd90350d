package script

import (
	"strings"
	"unsafe"

	lua "github.com/yuin/gopher-lua"
)

// replyCost is what a Reply takes in a slice that grows.
const replyCost = 2 * int(unsafe.Sizeof(Reply{}))

func (in *interpreter) openRedis() {
	library := in.library("redis", functions{
		"call": func(l *lua.LState) int {
			reply := in.call(l)
			if reply.Kind == Error {
				raise(l, in.toValue(l, reply))
			}
			return results(l, in.toValue(l, reply))
		},
		"pcall":        func(l *lua.LState) int { return results(l, in.toValue(l, in.call(l))) },
		"error_reply":  in.replyMaker(Error),
		"status_reply": in.replyMaker(Status),
		"setresp":      in.setRESP,
		"sha1hex": func(l *lua.LState) int {
			if l.GetTop() != 1 {
				in.refuse(l, "wrong number of arguments")
			}
			text := ""
			if lua.LVCanConvToString(l.Get(1)) {
				text = display(l.Get(1))
			}
			return results(l, in.newString(Digest(text)))
		},
		// A script's effects are always what is replicated, all of them, and it cannot write to the gateway's log.
		"replicate_commands": func(l *lua.LState) int { return results(l, lua.LTrue) },
		"set_repl":           func(*lua.LState) int { return 0 },
		"log":                func(*lua.LState) int { return 0 },
	})
	for name, number := range map[string]lua.LNumber{
		"LOG_DEBUG": 0, "LOG_VERBOSE": 1, "LOG_NOTICE": 2, "LOG_WARNING": 3, "REDIS_VERSION_NUM": 0x070000,
		"REPL_NONE": 0, "REPL_AOF": 1, "REPL_SLAVE": 2, "REPL_REPLICA": 2, "REPL_ALL": 3,
	} {
		library.RawSetString(name, number)
	}
	library.RawSetString("REDIS_VERSION", lua.LString("7.0.0"))
}

func (in *interpreter) refuse(l *lua.LState, why string) {
	raise(l, in.toValue(l, Reply{Kind: Error, Text: "ERR " + why}))
}

func (in *interpreter) setRESP(l *lua.LState) int {
	if l.GetTop() != 1 {
		in.refuse(l, "redis.setresp() requires one argument.")
	}
	version, _ := numberOf(l.Get(1))
	if version != 2 && version != 3 {
		in.refuse(l, "RESP version must be 2 or 3.")
	}
	in.resp3 = version == 3
	return 0
}

func (in *interpreter) replyMaker(kind Kind) lua.LGFunction {
	return func(l *lua.LState) int {
		text, ok := l.Get(1).(lua.LString)
		reply := Reply{Kind: kind, Text: string(text)}
		switch {
		case !ok || l.GetTop() != 1:
			reply = Reply{Kind: Error, Text: "ERR wrong number or type of arguments"}
		case kind == Error:
			// The first of several words is the error's code.
			if reply.Text = strings.Trim(strings.TrimPrefix(reply.Text, "-"), "\r\n"); !strings.Contains(reply.Text, " ") {
				reply.Text = "ERR " + reply.Text
			}
		}
		return results(l, in.toValue(l, reply))
	}
}

// call runs the command in the arguments.
func (in *interpreter) call(l *lua.LState) Reply {
	args := make([][]byte, l.GetTop())
	if len(args) == 0 {
		return Reply{Kind: Error, Text: "ERR Please specify at least one argument for this redis lib call"}
	}
	for i := range args {
		switch arg := l.Get(i + 1).(type) {
		case lua.LString:
			in.charge(stringCost + len(arg))
			args[i] = []byte(arg)
		case lua.LNumber:
			args[i] = []byte(in.newString(formatFloat(float64(arg), 17)))
		default:
			return Reply{Kind: Error, Text: "ERR Lua redis lib command arguments must be strings or integers"}
		}
	}
	reply, err := in.invocation.Call(args)
	if err != nil {
		in.abort(err)
	}
	return reply
}

// tagged returns a table with one field, which is how Lua holds most kinds of reply.
func (in *interpreter) tagged(l *lua.LState, name string, value lua.LValue) *lua.LTable {
	table := in.newTable(l, 0, 1)
	in.store(table, lua.LString(name), value)
	return table
}

// toValue converts a command's reply for the script.
func (in *interpreter) toValue(l *lua.LState, reply Reply) lua.LValue {
	if !in.resp3 {
		if reply = reply.inRESP2(); reply.Kind == Null {
			return lua.LFalse
		}
	}
	switch reply.Kind {
	case Status:
		return in.tagged(l, "ok", in.newString(reply.Text))
	case Error:
		return in.tagged(l, "err", in.newString(reply.Text))
	case Integer:
		return lua.LNumber(reply.Integer)
	case Bulk:
		return in.newString(reply.Text)
	case Array, Map, Set:
		return in.toTable(l, reply)
	case Double:
		return in.tagged(l, "double", lua.LNumber(reply.Double))
	case Boolean:
		return lua.LBool(reply.Integer != 0)
	case BigNumber:
		return in.tagged(l, "big_number", in.newString(reply.Text))
	case Verbatim:
		format, text, _ := strings.Cut(reply.Text, ":")
		contents := in.tagged(l, "string", in.newString(text))
		in.store(contents, lua.LString("format"), lua.LString(format))
		return in.tagged(l, "verbatim_string", contents)
	}
	return lua.LNil
}

func (in *interpreter) toTable(l *lua.LState, reply Reply) *lua.LTable {
	table := in.newTable(l, 1, 1)
	switch elements := reply.Elements; reply.Kind {
	case Map:
		for ; len(elements) > 1; elements = elements[2:] {
			in.store(table, checkKey(l, in.toValue(l, elements[0])), in.toValue(l, elements[1]))
		}
		return in.tagged(l, "map", table)
	case Set:
		for _, element := range elements {
			in.store(table, checkKey(l, in.toValue(l, element)), lua.LTrue)
		}
		return in.tagged(l, "set", table)
	}
	for i, element := range reply.Elements {
		in.store(table, lua.LNumber(i+1), in.toValue(l, element))
	}
	return table
}

// toReply converts what the script returns for its client.
func (in *interpreter) toReply(value lua.LValue, depth int) (reply Reply) {
	switch value := value.(type) {
	case lua.LString:
		reply = Reply{Kind: Bulk, Text: string(value)}
	case lua.LNumber:
		reply = Reply{Kind: Integer, Integer: int64(value)}
	case lua.LBool:
		switch {
		case in.resp3 && bool(value):
			reply = Reply{Kind: Boolean, Integer: 1}
		case in.resp3:
			reply = Reply{Kind: Boolean}
		case bool(value):
			reply = Reply{Kind: Integer, Integer: 1}
		}
	case *lua.LTable:
		reply = in.tableToReply(value, depth)
	}
	// Text is shared with the script, but will be copied each time that it appears.
	in.charge(replyCost + len(reply.Text))
	if !in.invocation.RESP3 {
		return reply.inRESP2()
	}
	return reply
}

func (in *interpreter) tableToReply(table *lua.LTable, depth int) Reply {
	if depth == maxNesting {
		return Reply{Kind: Error, Text: "ERR reached lua stack limit"}
	}
	if reply, ok := scalarReply(table); ok {
		return reply
	}
	reply := Reply{Kind: Array}
	add := func(value lua.LValue) { reply.Elements = append(reply.Elements, in.toReply(value, depth+1)) }
	if fields, ok := table.RawGetString("map").(*lua.LTable); ok {
		reply.Kind = Map
		for key, value := range entries(fields) {
			add(key)
			add(value)
		}
	} else if members, ok := table.RawGetString("set").(*lua.LTable); ok {
		reply.Kind = Set
		for key := range entries(members) {
			add(key)
		}
	} else {
		for i := 1; table.RawGetInt(i) != lua.LNil; i++ {
			add(table.RawGetInt(i))
		}
	}
	return reply
}

func scalarReply(table *lua.LTable) (Reply, bool) {
	if text, ok := stringField(table, "err"); ok {
		return Reply{Kind: Error, Text: oneLine(text)}, true
	}
	if text, ok := stringField(table, "ok"); ok {
		return Reply{Kind: Status, Text: oneLine(text)}, true
	}
	if number, ok := table.RawGetString("double").(lua.LNumber); ok {
		return Reply{Kind: Double, Double: float64(number)}, true
	}
	if text, ok := stringField(table, "big_number"); ok {
		return Reply{Kind: BigNumber, Text: oneLine(text)}, true
	}
	verbatim := table.RawGetString("verbatim_string")
	format, hasFormat := stringField(verbatim, "format")
	if text, ok := stringField(verbatim, "string"); ok && hasFormat {
		return Reply{Kind: Verbatim, Text: (format + "   ")[:3] + ":" + text}, true
	}
	return Reply{}, false
}
