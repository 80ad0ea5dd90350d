package sim

import (
	"fmt"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func (w *world) tracef(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%10.6f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) tracePacket(f *flight) {
	h := &f.header
	w.tracef("%s>%s %v log=%d epoch=%d inst=%d round=%#x vround=%#x promise=%#x flags=%d sender=%d token=%x nonce=%x %s",
		f.from.name, f.to.name, h.Type, h.Log, h.Epoch, h.Inst, h.Round, h.VRound, h.Promise, h.Flags, h.Sender,
		h.Token, h.Nonce, w.describeValue(h, h.Value(f.data)))
}

func (w *world) describeValue(h *wire.Header, value []byte) string {
	var body any
	switch h.Type {
	case wire.Request, wire.Accept, wire.Vote, wire.Decided:
		var envelope wire.Envelope
		envelope.Get(value, int(h.Log) == w.members.ExtraLog())
		body = envelope
	case wire.Reply:
		var head wire.ReplyHead
		head.Get(value)
		body = head
	case wire.View:
		var view wire.ViewBody
		view.Get(value, w.members.Logs)
		body = view
	case wire.Report:
		var report wire.ReportBody
		report.Get(value, w.members.Logs)
		body = report
	default:
		return ""
	}
	return fmt.Sprintf("%+v", body)
}

// traceWriter puts a node's log into the trace.
type traceWriter struct {
	world *world
	name  string
}

func (t traceWriter) Write(line []byte) (int, error) {
	t.world.tracef("%s says %s", t.name, strings.TrimSpace(string(line)))
	return len(line), nil
}

func (w *world) logger(name string) *zap.Logger {
	if w.trace == nil {
		return nil
	}
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{MessageKey: "message"})
	return zap.New(zapcore.NewCore(encoder, zapcore.AddSync(traceWriter{w, name}), zap.DebugLevel))
}

// describe says what each node thinks, for a run that is stuck.
func (w *world) describe() string {
	var text strings.Builder
	for _, s := range w.switches {
		if s.coordinator != nil {
			fmt.Fprintf(&text, "%s: %+v\n", s.name, s.coordinator.Status())
		}
	}
	for _, r := range w.replicas {
		if r.up {
			fmt.Fprintf(&text, "%s: %+v\n", r.name, r.engine.Status())
		}
	}
	for _, c := range w.clients {
		fmt.Fprintf(&text, "%s: %d commands pending\n", c.name, len(c.calls))
	}
	return text.String()
}
