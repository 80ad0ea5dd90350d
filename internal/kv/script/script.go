// Package script runs Lua scripts as Redis 7.0 does, on gopher-lua. A script reaches nothing but its
// caller's Call function: there are no files, sockets or processes, and nothing lasts from one run to
// the next.
//
// The interpreter has no memory limit of its own. So Compile rewrites whatever can allocate into calls
// of counting functions (see rewrite.go), and the library functions that allocate or can run for long
// are this package's own.
package script

import (
	"context"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

// The limits of one script.
const (
	// MaxSource bounds its text.
	MaxSource = 256 << 10
	// MaxTime bounds a run, with the time that its calls take.
	MaxTime = 5 * time.Second
	// MaxMemory bounds what a run allocates in all, whether or not it keeps it.
	MaxMemory = 128 << 20
)

// The errors of a run that passed a limit. The script cannot catch them.
var (
	ErrTime   = fmt.Errorf("the script ran for more than %v", MaxTime)
	ErrMemory = fmt.Errorf("the script allocated more than %d MiB", MaxMemory>>20)
)

// chunkName is what error messages call the script.
const chunkName = "user_script"

// Script is a compiled script. Any number of goroutines may run it at once.
type Script struct {
	// SHA is the Digest of the source, and Size its length.
	SHA  string
	Size int
	// NoWrites says that the script's first line has the flag no-writes.
	NoWrites bool
	code     *lua.FunctionProto
}

// Invocation is the input of one run.
type Invocation struct {
	Keys, Args [][]byte
	// RESP3 says that the client can take every Kind of reply.
	RESP3 bool
	// Call runs one command for the script, and may answer with any Kind. An error ends the run, and the
	// script cannot catch it.
	Call func(args [][]byte) (Reply, error)
}

// Digest returns the name by which Redis knows a script.
func Digest(source string) string {
	sum := sha1.Sum([]byte(source))
	return hex.EncodeToString(sum[:])
}

// Compile prepares a script. The text of an error is a whole Redis error, with its code.
func Compile(source string) (*Script, error) {
	script := &Script{SHA: Digest(source), Size: len(source)}
	body, err := script.readFlags(source)
	if err != nil {
		return nil, err
	}
	if script.code, err = compile(body, chunkName); err != nil {
		return nil, fmt.Errorf("ERR Error compiling script (new function): %s", oneLine(strings.TrimSpace(err.Error())))
	}
	return script, nil
}

// readFlags takes a first line such as "#!lua flags=no-writes", and returns the source without it.
func (s *Script) readFlags(source string) (body string, err error) {
	if !strings.HasPrefix(source, "#!") {
		return source, nil
	}
	end := strings.IndexByte(source, '\n')
	if end < 0 {
		return "", errors.New("ERR Invalid script shebang")
	}
	words := strings.Fields(source[:end])
	if words[0] != "#!lua" {
		return "", fmt.Errorf("ERR Unexpected engine in script shebang: %s", words[0])
	}
	for _, word := range words[1:] {
		flags, ok := strings.CutPrefix(word, "flags=")
		if !ok {
			return "", fmt.Errorf("ERR Unknown lua shebang option: %s", word)
		}
		for flag := range strings.FieldsFuncSeq(flags, func(r rune) bool { return r == ',' }) {
			switch flag {
			case "no-writes":
				s.NoWrites = true
			case "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys":
			default:
				return "", fmt.Errorf("ERR Unexpected flag in script shebang: %s", flag)
			}
		}
	}
	return source[end:], nil
}

func compile(source, name string) (code *lua.FunctionProto, err error) {
	if len(source) > MaxSource {
		return nil, fmt.Errorf("%s is longer than %d bytes", name, MaxSource)
	}
	// The library reports some faults of a source by panicking, and so does the rewriter.
	defer func() {
		if fault := recover(); fault != nil {
			code, err = nil, fmt.Errorf("%s: %v", name, fault)
		}
	}()
	statements, err := parse.Parse(strings.NewReader(source), name)
	if err != nil {
		return nil, err
	}
	return lua.Compile(new(rewriter).block(statements), name)
}

// Run runs the script once. A script that fails gives a Reply of Kind Error, as in Redis. The error is
// ErrTime, ErrMemory, one from Call, or the cause with which ctx ended.
func (s *Script) Run(ctx context.Context, invocation Invocation) (Reply, error) {
	ctx, stop := context.WithTimeoutCause(ctx, MaxTime, ErrTime)
	defer stop()
	in := interpreters.Get().(*interpreter)
	reply, reusable, err := in.run(ctx, s, invocation)
	if reusable {
		interpreters.Put(in)
	}
	return reply, err
}

// oneLine makes text fit for a status or an error, which end at the first line break.
func oneLine(text string) string { return lineBreaks.Replace(text) }

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")
