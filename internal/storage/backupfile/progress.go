package backupfile

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
)

// Progress counts the bytes written to it and reports them every second. It fails once its context
// ends, which is what interrupts the copy that feeds it.
type Progress struct {
	ctx   context.Context
	out   io.Writer
	label string
	count progress.Bytes
	due   time.Time
}

// NewProgress reports to out. The count starts as given.
func NewProgress(ctx context.Context, out io.Writer, label string, count progress.Bytes) *Progress {
	return &Progress{ctx: ctx, out: out, label: label, count: count}
}

func (p *Progress) Write(data []byte) (int, error) {
	p.count.Done += uint64(len(data))
	if now := time.Now(); !now.Before(p.due) {
		p.due = now.Add(time.Second)
		fmt.Fprintf(p.out, "%s: %v\n", p.label, p.count)
	}
	return len(data), context.Cause(p.ctx)
}

// Bytes returns the count so far.
func (p *Progress) Bytes() uint64 { return p.count.Done }
