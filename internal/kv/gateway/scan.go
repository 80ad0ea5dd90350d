package gateway

import (
	"fmt"
	"strconv"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

const (
	defaultScanCount = 10
	// smallHash is the number of fields up to which HSCAN gives them all at once, as Redis does.
	smallHash = 128
	// longestPattern bounds the time that matching a key can take.
	longestPattern = 1024
	errBadCursor   = "ERR invalid cursor"
	errLostCursor  = errBadCursor + ": it has expired or is another gateway's; start again from 0"
)

var errLongPattern = refusal(fmt.Sprintf("ERR pattern is longer than %d bytes", longestPattern))

type scanOptions struct {
	pattern []byte
	count   int
	// only is the argument of TYPE, or nil.
	only []byte
}

func scan(s *session, args [][]byte) call {
	cursor, err := strconv.ParseUint(string(args[0]), 10, 64)
	if err != nil {
		return failure(errBadCursor)
	}
	options, problem := parseScanOptions(args[1:], true)
	start, known := s.server.cursors.find(cursor)
	switch {
	case problem != "":
		return failure(problem)
	case len(options.pattern) > longestPattern:
		return call{refused: errLongPattern}
	case !known:
		return failure(errLostCursor)
	}
	prefix := literalPrefix(options.pattern)
	var operations []byte
	switch {
	case options.only == nil:
		operations = kvcmd.AppendScanKeys(nil, prefix, []byte(start), options.count)
	case keyword(options.only) == "string":
		// This one leaves out hashes, and works below level 2.
		operations = kvcmd.AppendScan(nil, prefix, []byte(start), options.count)
	case keyword(options.only) == "hash":
		operations = kvcmd.AppendList(nil, prefix, []byte(start), options.count, kvcmd.Hash)
	default:
		return local(renderEmptyPage)
	}
	return onPrefix(prefix, operations, func(reply *replyBuffer, results *resultReader) {
		keys, end := takeKeys(results, nil, options.pattern)
		renderPage(reply, &s.server.cursors, keys, end)
	})
}

func hashScan(s *session, args [][]byte) call {
	cursor, err := strconv.ParseUint(string(args[1]), 10, 64)
	if err != nil {
		return failure(errBadCursor)
	}
	options, problem := parseScanOptions(args[2:], false)
	start, known := s.server.cursors.find(cursor)
	switch {
	case problem != "":
		return failureIfFound(args, kvcmd.Hash, problem, renderEmptyPage)
	case len(options.pattern) > longestPattern:
		return call{refused: errLongPattern}
	case !known:
		return failure(errLostCursor)
	}
	operations := kvcmd.AppendHashScan(nil, args[0], []byte(start), max(options.count, smallHash))
	return onKey(args, operations, func(reply *replyBuffer, results *resultReader) {
		var matched [][]byte
		result := results.next()
		for ; result.Kind == kvcmd.Key; result = results.next() {
			if value := results.next(); matchGlob(options.pattern, result.Bytes) {
				matched = append(matched, result.Bytes, value.Bytes)
			}
		}
		if !reply.failed(result) {
			renderPage(reply, &s.server.cursors, matched, result)
		}
	})
}

func renderPage(reply *replyBuffer, cursors *cursorTable, found [][]byte, end kvcmd.Result) {
	var next uint64
	if end.Kind == kvcmd.More {
		next = cursors.issue(string(end.Bytes))
	}
	reply.array(2)
	reply.text(strconv.FormatUint(next, 10))
	reply.bulks(found)
}

func renderEmptyPage(reply *replyBuffer) { renderPage(reply, nil, nil, kvcmd.Result{}) }

func parseScanOptions(args [][]byte, typed bool) (options scanOptions, problem string) {
	options = scanOptions{pattern: []byte("*"), count: defaultScanCount}
	for ; len(args) >= 2; args = args[2:] {
		switch option := keyword(args[0]); {
		case option == "match":
			options.pattern = args[1]
		case option == "count":
			count, ok := kvcmd.ParseInteger(args[1])
			if !ok {
				return options, errNotInteger
			}
			if options.count = int(min(count, kvcmd.MaxPage)); count < 1 {
				return options, errSyntax
			}
		case option == "type" && typed:
			options.only = append([]byte{}, args[1]...)
		default:
			return options, errSyntax
		}
	}
	if len(args) != 0 {
		return options, errSyntax
	}
	return options, ""
}
