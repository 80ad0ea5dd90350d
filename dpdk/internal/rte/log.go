package rte

// #include <rte_log.h>
// #include "rte.h"
import "C"

import (
	"strings"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// maxComplaints bounds the warnings and errors kept to explain a failure.
const maxComplaints = 8

var (
	logger     atomic.Pointer[zap.Logger]
	complaints struct {
		sync.Mutex
		lines []string
	}
)

func takeComplaints() []string {
	complaints.Lock()
	defer complaints.Unlock()
	lines := complaints.lines
	complaints.lines = nil
	return lines
}

// ppLog takes one message of DPDK's, on whichever thread wrote it.
//
//export ppLog
func ppLog(priority C.int, text *C.char, size C.int) {
	line := strings.Join(strings.Fields(C.GoStringN(text, size)), " ")
	if line == "" {
		return
	}
	level := zapcore.InfoLevel
	switch {
	case strings.Contains(line, "Failed to register mp action callback"):
		// memif says this of every port when there can be no secondary process, as we intend.
		level = zapcore.DebugLevel
	case priority <= C.RTE_LOG_ERR:
		level = zapcore.ErrorLevel
	case priority == C.RTE_LOG_WARNING:
		level = zapcore.WarnLevel
	case priority == C.RTE_LOG_INFO:
		// DPDK is talkative at this level by default. Its debug lines come only when asked for.
		level = zapcore.DebugLevel
	}
	logger.Load().Log(level, "DPDK", zap.String("says", line))
	if level >= zapcore.WarnLevel {
		complaints.Lock()
		defer complaints.Unlock()
		if len(complaints.lines) < maxComplaints {
			complaints.lines = append(complaints.lines, line)
		}
	}
}
