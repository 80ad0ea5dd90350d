package encrypted

import (
	"crypto/fips140"
	"errors"
	"path/filepath"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/packet"
)

var errFIPSOnly = errors.New("encrypted packets need X25519 and nonces of their own, which GODEBUG=fips140=only forbids")

// Member returns the transport of a switch or a replica: inner itself, unless the cluster encrypts.
// Closing either closes both.
func Member(inner packet.Transport, config *cluster.Config, node *cluster.Node) (packet.Transport, error) {
	if !config.Encrypts() {
		return inner, nil
	}
	if fips140.Enforced() {
		return nil, errFIPSOnly
	}
	keys, err := packetkeys.LoadMembers(filepath.Join(config.Credentials, packetkeys.MembersFile), config.ID)
	if err != nil {
		return nil, err
	}
	return wrap(inner, newMemberEndpoint(config, packet.AddrFrom(node.Address), keys)), nil
}

// Client is Member for a proposer.
func Client(inner packet.Transport, config *cluster.Config) (packet.Transport, error) {
	if !config.Encrypts() {
		return inner, nil
	}
	if fips140.Enforced() {
		return nil, errFIPSOnly
	}
	keys, err := packetkeys.LoadClient(filepath.Join(config.Credentials, packetkeys.ClientFile), config.ID)
	if err != nil {
		return nil, err
	}
	return wrap(inner, newEndpoint(config, keys)), nil
}

type transport struct {
	packet.Transport
	endpoint  *endpoint
	receivers []packet.Receiver
	senders   []packet.Sender
	// events has one set for each receive queue, so that no two loops write to one cache line.
	events []counters.Set[event]
}

func wrap(inner packet.Transport, e *endpoint) *transport {
	t := &transport{Transport: inner, endpoint: e, events: []counters.Set[event]{e.events}}
	var all []*sender
	for i, queue := range inner.Senders() {
		all = append(all, &sender{endpoint: e, inner: queue, queue: byte(i % queues)})
		t.senders = append(t.senders, all[i])
	}
	for _, queue := range inner.Receivers() {
		r := &receiver{Receiver: queue, endpoint: e, sender: all[0], events: counters.New[event](eventNames)}
		t.receivers, t.events = append(t.receivers, r), append(t.events, r.events)
	}
	return t
}

func (t *transport) Receivers() []packet.Receiver { return t.receivers }

func (t *transport) Senders() []packet.Sender { return t.senders }

func (t *transport) Counters() map[string]uint64 {
	totals := t.Transport.Counters()
	if totals == nil {
		totals = map[string]uint64{}
	}
	for _, events := range t.events {
		events.AddTo(totals)
	}
	t.endpoint.peers.RLock()
	defer t.endpoint.peers.RUnlock()
	totals["gauge_channels"] = uint64(len(t.endpoint.peers.byID))
	return totals
}
