package transfer

import (
	"bufio"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
)

func TestProgressIsReportedUntilTheDigestsCome(t *testing.T) {
	const answer = `{}
{"read":1024,"size":4096}
{}
{"read":3072,"size":4096}
{"digests":[{"log":0,"keys":7}]}
`
	r := cutReader{Reader: bufio.NewReader(strings.NewReader(answer))}
	var reports []string
	line, err := r.next(func(read progress.Bytes) { reports = append(reports, read.String()) })
	want := []string{"1.0 KiB of about 4.0 KiB (25%)", "3.0 KiB of about 4.0 KiB (75%)"}
	if err != nil || len(line.Digests) != 1 || !slices.Equal(reports, want) {
		t.Errorf("got %+v, %v after %q", line, err, reports)
	}
}

func FuzzCutAnswer(f *testing.F) {
	f.Add("{}\n{\"read\":5,\"size\":0}\n{\"taken\":true,\"transfer\":\"../x\"}\n")
	f.Add("{\"error\":\"\\u001b[2J\"}\n")
	f.Fuzz(func(t *testing.T, answer string) {
		r := cutReader{Reader: bufio.NewReader(strings.NewReader(answer))}
		line, err := r.next(func(read progress.Bytes) { _ = read.String() })
		if err == nil && !line.Taken && line.Digests == nil || err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Errorf("got %+v, %q", line, err)
		}
	})
}
