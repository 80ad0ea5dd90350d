package gateway

import (
	"fmt"
	"strconv"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

const (
	defaultScanCount = 10
	// longestPattern bounds the time that matching a key can take.
	longestPattern = 1024
	errBadCursor   = "ERR invalid cursor"
)

type scanOptions struct {
	pattern []byte
	count   int64
	// otherType says that TYPE asked for something other than strings, of which there is none.
	otherType bool
}

func scan(s *session, args [][]byte) call {
	cursor, err := strconv.ParseUint(string(args[0]), 10, 64)
	if err != nil {
		return failure(errBadCursor)
	}
	options, problem := parseScanOptions(args[1:])
	if problem != "" {
		return failure(problem)
	}
	if len(options.pattern) > longestPattern {
		return call{refused: refusal(fmt.Sprintf("ERR pattern is longer than %d bytes", longestPattern))}
	}
	start, known := s.server.cursors.find(cursor)
	if !known {
		return failure(errBadCursor + ": it has expired or is another gateway's; start again from 0")
	}
	prefix := literalPrefix(options.pattern)
	route := kvcmd.ScanRoute(prefix)
	return call{
		operations: kvcmd.AppendScanKeys(nil, prefix, []byte(start), int(options.count)),
		keys:       route, everyPartition: route == nil,
		render: func(reply *replyBuffer, results *resultReader) {
			var keys [][]byte
			result := results.next()
			for ; result.Kind == kvcmd.Key; result = results.next() {
				if !options.otherType && matchGlob(options.pattern, result.Bytes) {
					keys = append(keys, result.Bytes)
				}
			}
			var next uint64
			if result.Kind == kvcmd.More {
				next = s.server.cursors.issue(string(result.Bytes))
			}
			reply.array(2)
			reply.text(strconv.FormatUint(next, 10))
			reply.array(len(keys))
			for _, key := range keys {
				reply.bulk(key)
			}
		},
	}
}

func parseScanOptions(args [][]byte) (options scanOptions, problem string) {
	options = scanOptions{pattern: []byte("*"), count: defaultScanCount}
	for ; len(args) >= 2; args = args[2:] {
		switch keyword(args[0]) {
		case "match":
			options.pattern = args[1]
		case "count":
			var ok bool
			if options.count, ok = kvcmd.ParseInteger(args[1]); !ok {
				return options, errNotInteger
			}
			if options.count < 1 {
				return options, errSyntax
			}
		case "type":
			options.otherType = keyword(args[1]) != "string"
		default:
			return options, errSyntax
		}
	}
	if len(args) != 0 {
		return options, errSyntax
	}
	return options, ""
}
