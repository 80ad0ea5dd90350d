package gateway

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

const (
	// redisVersion is the Redis whose replies the gateway gives. Clients choose features by it.
	redisVersion     = "7.0.0"
	longestName      = 1024
	errWrongPassword = "WRONGPASS invalid username-password pair or user is disabled."
	errBadName       = "ERR Client names cannot contain spaces, newlines or special characters."
)

// ping tells a load balancer of a lost majority. It runs alone, lest the commands beside it wait for the time too.
func ping(s *session, args [][]byte) call {
	answer := status("PONG")
	switch {
	case len(args) > 1:
		return failure(wrongArity("ping"))
	case len(args) == 1:
		answer = echo(s, args)
	}
	answer.alone = func(s *session) error {
		if s.overdue {
			return errOverdue
		}
		err := s.server.health.check(&s.server.backend)
		if err == nil {
			answer.render(&s.reply, nil)
		}
		return err
	}
	return answer
}

func echo(_ *session, args [][]byte) call {
	return local(func(reply *replyBuffer) { reply.bulk(args[0]) })
}

func quit(s *session, _ [][]byte) call {
	s.ending = true
	return status("OK")
}

func selectDatabase(_ *session, args [][]byte) call {
	if failed, ok := requireDatabase(args[0]); !ok {
		return failed
	}
	return status("OK")
}

// requireDatabase takes only database 0.
func requireDatabase(arg []byte) (failed call, ok bool) {
	switch index, ok := kvcmd.ParseInteger(arg); {
	case !ok:
		return failure(errNotInteger), false
	case index < math.MinInt32 || index > math.MaxInt32:
		return failure(fmt.Sprintf("ERR value is out of range, value must between %d and %d", math.MinInt32, math.MaxInt32)), false
	case index != 0:
		// Refused, so that a transaction meant for another database does not run in this one.
		return call{refused: errNoDatabase}, false
	}
	return call{}, true
}

// noCluster has the words by which clients tell that a server is not part of a Redis Cluster.
func noCluster(*session, [][]byte) call {
	return failure("ERR This instance has cluster support disabled")
}

func auth(s *session, args [][]byte) call {
	switch {
	case len(args) > 2:
		return failure(errSyntax)
	case len(args) == 1 && s.server.password == nil:
		return failure("ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	case len(args) == 1:
		args = [][]byte{[]byte("default"), args[0]}
	}
	return local(func(reply *replyBuffer) {
		if s.logIn(args[0], args[1]) {
			reply.status("OK")
		} else {
			reply.fail(errWrongPassword)
		}
	})
}

func (s *session) logIn(user, password []byte) bool {
	if !s.server.accepts(user, password) {
		return false
	}
	s.authenticated = true
	// This fails only on a closed connection, which the next read reports.
	_ = s.conn.SetReadDeadline(time.Time{})
	return true
}

// greeting is what a HELLO asks for. A version of 0 keeps the present one.
type greeting struct {
	version              int64
	user, password, name []byte
}

func hello(s *session, args [][]byte) call {
	var g greeting
	if len(args) > 0 {
		var ok bool
		if g.version, ok = kvcmd.ParseInteger(args[0]); !ok {
			return failure("ERR Protocol version is not an integer or out of range")
		}
		if g.version != 2 && g.version != 3 {
			return failure("NOPROTO unsupported protocol version")
		}
		args = args[1:]
	}
	for len(args) > 0 {
		switch option := keyword(args[0]); {
		case option == "auth" && len(args) >= 3:
			g.user, g.password, args = args[1], args[2], args[3:]
		case option == "setname" && len(args) >= 2:
			if g.name, args = args[1], args[2:]; !isName(g.name) {
				return failure(errBadName)
			}
		default:
			return failure("ERR Syntax error in HELLO option '" + printable(args[0], quoted) + "'")
		}
	}
	return local(func(reply *replyBuffer) { s.greet(reply, g) })
}

func (s *session) greet(reply *replyBuffer, g greeting) {
	if g.user != nil && !s.logIn(g.user, g.password) {
		reply.fail(errWrongPassword)
		return
	}
	if !s.authenticated {
		reply.fail("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
		return
	}
	if g.name != nil {
		s.name = g.name
	}
	if g.version != 0 {
		reply.resp3 = g.version == 3
	}
	version := int64(2)
	if reply.resp3 {
		version = 3
	}
	reply.pairs(7)
	reply.text("server", "redis", "version", redisVersion, "proto")
	reply.integer(version)
	reply.text("id")
	reply.integer(s.id)
	reply.text("mode", "standalone", "role", "master", "modules")
	reply.array(0)
}

func isName(name []byte) bool {
	return len(name) <= longestName && !slices.ContainsFunc(name, func(b byte) bool { return b <= ' ' || b > '~' })
}

var clientArguments = map[string]int{"id": 1, "getname": 1, "setname": 2, "setinfo": 3}

func client(s *session, args [][]byte) call {
	subcommand := keyword(args[0])
	switch want, known := clientArguments[subcommand]; {
	case subcommand == "tracking" || subcommand == "caching":
		return call{refused: refusal("ERR unknown subcommand '" + string(args[0]) + "': client-side caching is not supported; turn it off in the client")}
	case !known:
		return unknownSubcommand("client", args[0])
	case len(args) != want:
		return call{refused: refusal(wrongArity("client|" + subcommand))}
	case subcommand == "setname" && !isName(args[1]):
		return failure(errBadName)
	}
	return local(func(reply *replyBuffer) {
		switch {
		case subcommand == "id":
			reply.integer(s.id)
		case subcommand == "getname" && len(s.name) == 0:
			reply.null()
		case subcommand == "getname":
			reply.bulk(s.name)
		case subcommand == "setname":
			s.name = args[1]
			reply.status("OK")
		default:
			reply.status("OK")
		}
	})
}

func unknownSubcommand(name string, subcommand []byte) call {
	return call{refused: refusal(fmt.Sprintf("ERR unknown subcommand '%s'. The gateway has only the %s subcommands that clients send on connecting.",
		printable(subcommand, quoted), strings.ToUpper(name)))}
}
