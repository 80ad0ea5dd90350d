package gateway

import (
	"fmt"
	"maps"
	"runtime/metrics"
	"slices"
	"strings"
	"time"
)

// COMMAND, CONFIG GET and INFO say as much as clients and tools ask for when they connect.

func describeCommands(_ *session, args [][]byte) call {
	subcommand := "info"
	if len(args) > 0 {
		subcommand = keyword(args[0])
	}
	switch subcommand {
	case "count":
		return local(func(reply *replyBuffer) { reply.integer(int64(len(commands))) })
	case "docs":
		return local(func(reply *replyBuffer) { reply.pairs(0) })
	case "info":
		return local(func(reply *replyBuffer) {
			var names []string
			for i := 1; i < len(args); i++ {
				names = append(names, keyword(args[i]))
			}
			if len(names) == 0 {
				names = slices.Sorted(maps.Keys(commands))
			}
			reply.array(len(names))
			for _, name := range names {
				describeCommand(reply, name)
			}
		})
	default:
		return unknownSubcommand("command", args[0])
	}
}

func describeCommand(reply *replyBuffer, name string) {
	spec, known := commands[name]
	if !known {
		reply.null()
		return
	}
	reply.array(10)
	reply.text(name)
	reply.integer(int64(spec.arity))
	switch {
	case spec.has(reads):
		reply.array(1)
		reply.status("readonly")
	case spec.has(writes):
		reply.array(1)
		reply.status("write")
	default:
		reply.array(0)
	}
	reply.integer(spec.keys.first)
	reply.integer(spec.keys.last)
	reply.integer(spec.keys.step)
	// Categories, tips, key specifications and subcommands.
	for range 4 {
		reply.array(0)
	}
}

var settings = [][2]string{{"appendonly", "yes"}, {"databases", "1"}, {"maxmemory", "0"}, {"save", ""}}

func config(_ *session, args [][]byte) call {
	switch {
	case keyword(args[0]) != "get":
		return unknownSubcommand("config", args[0])
	case len(args) == 1:
		return call{refused: refusal(wrongArity("config|get"))}
	}
	var matched []string
	for _, setting := range settings {
		if slices.ContainsFunc(args[1:], func(pattern []byte) bool { return matchGlob([]byte(keyword(pattern)), []byte(setting[0])) }) {
			matched = append(matched, setting[:]...)
		}
	}
	return local(func(reply *replyBuffer) {
		reply.pairs(len(matched) / 2)
		reply.text(matched...)
	})
}

func info(s *session, args [][]byte) call {
	wants := func(section string) bool {
		names := []string{strings.ToLower(section), "default", "all", "everything"}
		return len(args) == 0 || slices.ContainsFunc(args, func(arg []byte) bool { return slices.Contains(names, keyword(arg)) })
	}
	return local(func(reply *replyBuffer) {
		var parts []string
		for _, section := range infoSections(s.server, wants("Keyspace")) {
			if wants(section[0]) {
				parts = append(parts, "# "+strings.Join(section, "\r\n")+"\r\n")
			}
		}
		reply.text(strings.Join(parts, "\r\n"))
	})
}

// infoSections returns each one's name and lines. All but the keyspace are about this gateway.
func infoSections(s *Server, countKeys bool) [][]string {
	keyspace := []string{"Keyspace"}
	if countKeys {
		if count := s.census.recent(s); count.keys > 0 {
			keyspace = append(keyspace, fmt.Sprintf("db0:keys=%d,expires=%d,avg_ttl=0", count.keys, count.expiring))
		}
	}
	memory := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(memory)
	return [][]string{
		{
			"Server", "redis_version:" + redisVersion, "redis_mode:standalone", "server_name:ppaxos",
			fmt.Sprint("uptime_in_seconds:", int64(time.Since(s.started).Seconds())),
		},
		{"Clients", fmt.Sprint("connected_clients:", s.connections.Load()), "blocked_clients:0"},
		{"Memory", fmt.Sprint("used_memory:", memory[0].Value.Uint64()), "maxmemory:0", "maxmemory_policy:noeviction"},
		{"Persistence", "loading:0", "rdb_bgsave_in_progress:0", "aof_rewrite_in_progress:0"},
		{"Stats", fmt.Sprint("total_connections_received:", s.lastID.Load()), fmt.Sprint("total_commands_processed:", s.commands.Load())},
		{"Replication", "role:master"},
		{"Cluster", "cluster_enabled:0"},
		keyspace,
	}
}
