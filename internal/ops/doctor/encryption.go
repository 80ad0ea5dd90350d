package doctor

import (
	"path/filepath"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
)

// packetKeys checks the keys of a cluster that encrypts, and reports whether probes can be sent.
func (e *exam) packetKeys() bool {
	if !e.config.Encrypts() {
		return true
	}
	const fix = "copy this host's bundle, owned by the user that runs ppaxos"
	if e.config.Encryption == cluster.EncryptionOptional {
		e.report(Warning, "encryption", `once every node and client has keys, set encryption = "required"`,
			"it is optional, so plain packets are still taken")
	}
	if len(e.nodes) > 0 {
		if keys, err := packetkeys.LoadMembers(filepath.Join(e.config.Credentials, packetkeys.MembersFile), e.config.ID); err != nil {
			e.report(Problem, "encryption", fix, "%v", err)
		} else {
			e.ok("encryption", "the nodes here have keys of edition %d", keys.Editions[0].Number)
		}
	}
	keys, err := packetkeys.LoadClient(filepath.Join(e.config.Credentials, packetkeys.ClientFile), e.config.ID)
	if err != nil {
		e.report(Problem, "encryption", fix, "%v", err)
		return false
	}
	e.ok("encryption", "clients here have the key of %q, of edition %d", keys.Name, keys.Grants[0].Edition)
	return true
}
