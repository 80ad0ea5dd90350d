package gateway

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/kv/script"
)

const (
	errNoScript  = "NOSCRIPT No matching script. Please use EVAL."
	digestLength = 40
	// maxInterpreters bounds the scripts that run at once, and so their memory.
	maxInterpreters = 64
)

// program is one EVAL.
type program struct {
	// text is the source, or with byDigest its SHA-1.
	text               []byte
	byDigest, readOnly bool
	keys, args         [][]byte

	script *script.Script
	reply  script.Reply
	// abandoned says that the program is not to run, and that reply is its error.
	abandoned bool
}

func eval(kind program) translator {
	return func(s *session, args [][]byte) call {
		count, ok := kvcmd.ParseInteger(args[1])
		switch rest := args[2:]; {
		case kind.byDigest && len(args[0]) != digestLength:
			return failure(errNoScript)
		case !ok:
			return failure(errNotInteger)
		case count > int64(len(rest)):
			return failure("ERR Number of keys can't be greater than number of args")
		case count < 0:
			return failure("ERR Number of keys can't be negative")
		default:
			p := kind
			p.text, p.keys, p.args = args[0], rest[:count], rest[count:]
			return call{program: &p, keys: p.keys, render: func(reply *replyBuffer, _ *resultReader) {
				if p.script != nil {
					s.server.scripts.add(p.script)
				}
				reply.bytes = p.reply.AppendRESP(reply.bytes, reply.resp3)
			}}
		}
	}
}

func errorOf(text string) script.Reply { return script.Reply{Kind: script.Error, Text: text} }

func (p *program) abandon(text string) { p.abandoned, p.reply = true, errorOf(text) }

// resolve finds the script, or abandons the program. Earlier has those of the calls before it in its job,
// which are not cached until they have run.
func (p *program) resolve(s *session, earlier map[string]*script.Script) error {
	source, digest := p.text, ""
	if p.byDigest {
		digest = strings.ToLower(string(p.text))
	} else {
		digest = script.Digest(string(p.text))
	}
	if p.script = cmp.Or(earlier[digest], s.server.scripts.find(digest)); p.script != nil {
		return nil
	}
	if p.byDigest {
		results, err := s.ask(request{operations: kvcmd.AppendGetScript(nil, digest), route: homeRoute})
		if err != nil {
			return changedNothing(err)
		}
		shared, _ := kvcmd.Only(results) // The digest is checked next.
		if source = shared.Bytes; shared.Kind != kvcmd.Value || script.Digest(string(source)) != digest {
			p.abandon(errNoScript)
			return nil
		}
	}
	var err error
	if p.script, err = script.Compile(string(source)); err != nil {
		p.abandon(err.Error())
	}
	earlier[digest] = p.script
	return nil
}

// run keeps the script's reply. An error is one of the attempt, or a limit of scripts.
func (p *program) run(s *session, a *attempt) (err error) {
	p.reply, err = p.script.Run(context.Background(), script.Invocation{
		Keys: p.keys, Args: p.args, RESP3: s.reply.resp3,
		Call: func(args [][]byte) (script.Reply, error) {
			inner, problem := p.translate(s, args)
			if problem != "" {
				return errorOf(problem), nil
			}
			results, err := a.run(&inner)
			reply := replyBuffer{resp3: true}
			if err == nil {
				err = changedNothing(renderAll(&reply, []call{inner}, results))
			}
			if err != nil {
				return script.Reply{}, err
			}
			return script.ParseReply(reply.bytes)
		},
	})
	return err
}

// translate makes a call of a script's redis.call, or else returns its error.
func (p *program) translate(s *session, args [][]byte) (inner call, problem string) {
	name := keyword(args[0])
	switch spec, known := commands[name]; {
	case leftOut[name] != "":
		return inner, unknownCommand(name, args)
	case !known:
		return inner, "ERR Unknown Redis command called from script"
	case !spec.takes(len(args)):
		return inner, "ERR Wrong number of args calling Redis command from script"
	case spec.has(notInScripts):
		return inner, "ERR This Redis command is not allowed from script"
	case spec.has(writes) && (p.readOnly || p.script.NoWrites):
		return inner, "ERR Write commands are not allowed from read-only scripts."
	case slices.ContainsFunc(args, func(arg []byte) bool { return len(arg) > kvcmd.MaxValue }):
		return inner, string(errArgumentTooLarge)
	default:
		inner = spec.prepare(s, args)
		return inner, string(inner.refused)
	}
}

// manageScripts is SCRIPT. What it loads is in the store too, where other gateways find it.
func manageScripts(s *session, args [][]byte) call {
	scripts, subcommand := &s.server.scripts, keyword(args[0])
	onLibrary := func(operations []byte, writes bool, render renderer) call {
		return call{operations: operations, route: homeRoute, beyondKeys: true, writes: writes, render: render}
	}
	switch args = args[1:]; {
	case subcommand == "load" && len(args) == 1:
		loaded, err := script.Compile(string(args[0]))
		if err != nil {
			return failure(err.Error())
		}
		loading := onLibrary(kvcmd.AppendPutScript(nil, loaded.SHA, args[0]), true, func(reply *replyBuffer, _ *resultReader) {
			scripts.add(loaded)
			reply.text(loaded.SHA)
		})
		loading.loads = loaded
		return loading
	case subcommand == "exists" && len(args) > 0:
		digests, operations := make([]string, len(args)), []byte(nil)
		for i, arg := range args {
			digests[i] = strings.ToLower(string(arg[:min(len(arg), digestLength+1)]))
			operations = kvcmd.AppendHasScript(operations, digests[i])
		}
		return onLibrary(operations, false, func(reply *replyBuffer, results *resultReader) {
			reply.array(len(digests))
			for _, digest := range digests {
				reply.flag(results.next().Kind == kvcmd.OK || scripts.find(digest) != nil)
			}
		})
	case subcommand == "flush":
		if !isFlushMode(args) {
			return failure("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
		}
		return onLibrary(kvcmd.AppendDropScripts(nil), true, func(reply *replyBuffer, _ *resultReader) {
			scripts.clear()
			reply.status("OK")
		})
	case subcommand == "kill" && len(args) == 0:
		// No script holds the store, and each ends by itself.
		return failure("NOTBUSY No scripts in execution right now.")
	case subcommand == "load" || subcommand == "exists" || subcommand == "kill":
		return call{refused: refusal(wrongArity("script|" + subcommand))}
	}
	return call{refused: refusal(fmt.Sprintf("ERR unknown subcommand '%s'. The gateway has SCRIPT LOAD, EXISTS, FLUSH and KILL.",
		printable([]byte(subcommand), quoted)))}
}
