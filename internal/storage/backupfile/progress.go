package backupfile

import (
	"context"
	"fmt"
	"io"
	"time"
)

// Progress counts the bytes written to it and reports them every second. It fails once its context
// ends, which is what interrupts the copy that feeds it.
type Progress struct {
	ctx         context.Context
	out         io.Writer
	label       string
	done, total int64
	due         time.Time
}

// NewProgress reports to out. The total is 0 when it is not known.
func NewProgress(ctx context.Context, out io.Writer, label string, total int64) *Progress {
	return &Progress{ctx: ctx, out: out, label: label, total: total}
}

func (p *Progress) Write(data []byte) (int, error) {
	p.done += int64(len(data))
	if now := time.Now(); !now.Before(p.due) {
		p.due = now.Add(time.Second)
		share := ""
		if p.total > 0 {
			share = fmt.Sprintf(" (%d%%)", 100*p.done/p.total)
		}
		fmt.Fprintf(p.out, "%s: %.1f MiB%s\n", p.label, float64(p.done)/(1<<20), share)
	}
	return len(data), context.Cause(p.ctx)
}

// Bytes returns the count so far.
func (p *Progress) Bytes() int64 { return p.done }
