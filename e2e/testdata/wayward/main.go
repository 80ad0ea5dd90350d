// Command wayward is a replica whose state machine may not be deterministic: wayward CLUSTER NAME QUIRK [join].
//
// A command is one letter and a key. "q" stores QUIRK under the key, and "g" returns what is stored.
package main

import (
	"bytes"
	"context"
	"os"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/replica"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

type machine struct{ quirk []byte }

func (m machine) Apply(tx state.Tx, command, reply []byte) []byte {
	if key, stores := bytes.CutPrefix(command, []byte("q")); stores {
		tx.Put(key, m.quirk)
		return reply
	}
	value, _ := tx.Get(bytes.TrimPrefix(command, []byte("g")))
	return append(reply, value...)
}

func main() {
	log := zap.Must(zap.NewProduction(zap.AddStacktrace(zap.PanicLevel)))
	config, err := cluster.Load(os.Args[1])
	if err == nil {
		err = replica.Run(context.Background(), replica.Config{
			Cluster: config, Name: os.Args[2], Machine: machine{[]byte(os.Args[3])}, Join: len(os.Args) > 4, Log: log,
		})
	}
	log.Fatal("stopped", zap.Error(err))
}
