package iphost

import "github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"

type event uint8

const (
	arpRequests event = iota
	arpReplies
	pingReplies
	neighboursEvicted
	bridged
	dropTruncated
	dropMalformed
	dropBadChecksum
	dropFragment
	dropOtherProtocol
	dropOtherVLAN
	dropOtherHost
	dropUnresolved
	dropNoRoute
	dropAddressConflict
)

var eventNames = []string{
	arpRequests:         "arp_requests_sent",
	arpReplies:          "arp_replies_sent",
	pingReplies:         "ping_replies_sent",
	neighboursEvicted:   "neighbours_evicted",
	bridged:             "bridged_frames",
	dropTruncated:       "drop_frame_truncated",
	dropMalformed:       "drop_frame_malformed",
	dropBadChecksum:     "drop_bad_checksum",
	dropFragment:        "drop_ip_fragment",
	dropOtherProtocol:   "drop_other_protocol",
	dropOtherVLAN:       "drop_other_vlan",
	dropOtherHost:       "drop_other_host",
	dropUnresolved:      "drop_unresolved",
	dropNoRoute:         "drop_no_route",
	dropAddressConflict: "drop_address_conflict",
}

var faultEvents = [...]event{
	frame.Truncated:   dropTruncated,
	frame.Malformed:   dropMalformed,
	frame.BadChecksum: dropBadChecksum,
	frame.Fragment:    dropFragment,
	frame.NotUDP:      dropOtherProtocol,
}
