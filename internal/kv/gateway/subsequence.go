package gateway

import (
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// maxSubsequenceCells bounds the product of the two lengths in LCS, and so its time and memory.
const maxSubsequenceCells = 16 << 20

type subsequenceOptions struct {
	length, places, runLengths bool
	shortestRun                int64
}

func parseSubsequenceOptions(args [][]byte) (o subsequenceOptions, problem string) {
	for ; len(args) > 0; args = args[1:] {
		switch option := keyword(args[0]); {
		case option == "len":
			o.length = true
		case option == "idx":
			o.places = true
		case option == "withmatchlen":
			o.runLengths = true
		case option == "minmatchlen" && len(args) > 1:
			var ok bool
			if o.shortestRun, ok = kvcmd.ParseInteger(args[1]); !ok {
				return o, errNotInteger
			}
			args = args[1:]
		default:
			return o, errSyntax
		}
	}
	if o.length && o.places {
		return o, "ERR If you want both the length and indexes, please just use IDX."
	}
	return o, ""
}

func commonSubsequence(_ *session, args [][]byte) call {
	options, problem := parseSubsequenceOptions(args[2:])
	return call{operations: appendReads(args[:2]), keys: args[:2], render: func(reply *replyBuffer, results *resultReader) {
		switch a, b := results.next(), results.next(); {
		case a.Kind == kvcmd.Failed || b.Kind == kvcmd.Failed:
			reply.fail("ERR The specified keys must contain string values")
		case problem != "":
			reply.fail(problem)
		case len(a.Bytes)*len(b.Bytes) > maxSubsequenceCells:
			reply.fail(fmt.Sprintf("ERR the product of the two lengths is more than %d", maxSubsequenceCells))
		default:
			options.render(reply, a.Bytes, commonRuns(a.Bytes, b.Bytes))
		}
	}}
}

// commonRun is bytes of a subsequence that are next to each other in both values.
type commonRun struct{ inA, inB, length int64 }

// commonRuns returns a longest common subsequence, last run first. It breaks ties as Redis does.
func commonRuns(a, b []byte) (runs []commonRun) {
	// A length fits 16 bits, since the shorter value has at most the square root of the cells.
	width := len(b) + 1
	longest := make([]uint16, (len(a)+1)*width)
	for i := range a {
		above, row := longest[i*width:], longest[(i+1)*width:]
		for j := range b {
			if row[j+1] = max(above[j+1], row[j]); a[i] == b[j] {
				row[j+1] = above[j] + 1
			}
		}
	}
	for i, j, inRun := len(a), len(b), false; i > 0 && j > 0; {
		same := a[i-1] == b[j-1]
		switch {
		case same:
			if i, j = i-1, j-1; !inRun {
				runs = append(runs, commonRun{})
			}
			last := &runs[len(runs)-1]
			*last = commonRun{int64(i), int64(j), last.length + 1}
		case longest[(i-1)*width+j] > longest[i*width+j-1]:
			i--
		default:
			j--
		}
		inRun = same
	}
	return runs
}

func (o subsequenceOptions) render(reply *replyBuffer, a []byte, runs []commonRun) {
	var common []byte
	for _, run := range slices.Backward(runs) {
		common = append(common, a[run.inA:run.inA+run.length]...)
	}
	switch {
	case o.places:
		reply.pairs(2)
		reply.text("matches")
		o.renderRuns(reply, slices.DeleteFunc(runs, func(run commonRun) bool { return run.length < o.shortestRun }))
		reply.text("len")
		reply.integer(int64(len(common)))
	case o.length:
		reply.integer(int64(len(common)))
	default:
		reply.bulk(common)
	}
}

func (o subsequenceOptions) renderRuns(reply *replyBuffer, runs []commonRun) {
	reply.array(len(runs))
	for _, run := range runs {
		if o.runLengths {
			reply.array(3)
		} else {
			reply.array(2)
		}
		for _, start := range []int64{run.inA, run.inB} {
			reply.array(2)
			reply.integer(start)
			reply.integer(start + run.length - 1)
		}
		if o.runLengths {
			reply.integer(run.length)
		}
	}
}
