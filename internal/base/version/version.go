// Package version knows which ppaxos this is.
package version

import (
	"runtime/debug"
	"strings"
	"sync"
)

const module = "github.com/partitioned-paxos/ppaxos"

// String returns what the Go toolchain derived from the tag or the commit. In a program that embeds
// a replica, that is the version of the module that it requires.
var String = sync.OnceValue(func() string {
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&build.Main}, build.Deps...) {
			if m.Path == module && m.Replace == nil && strings.HasPrefix(m.Version, "v") {
				return m.Version
			}
		}
	}
	return "v0.0.0-devel"
})
