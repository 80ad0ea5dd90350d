package decode

import (
	"fmt"
	"strings"
)

// messageType says how to print one type of message.
type messageType struct {
	name string
	// flags names the flag bits, lowest first.
	flags []string
	// value describes the value. It is nil where the value means nothing.
	value func([]byte) string
}

var probation = []string{7: "probation"}

var types = map[uint8]messageType{
	1:  {"REQUEST", []string{"routed", "forwarded"}, describeValue},
	2:  {"REFUSAL", []string{"busy"}, describeValue},
	3:  {"ACCEPT", nil, describeValue},
	4:  {"VOTE", []string{"sender+1", "sender+2", "sender+3", "sender+4", "sender+5", "sender+6"}, describeValue},
	5:  {"PREPARE", probation, nil},
	6:  {"LOG_STATE", probation, nil},
	7:  {"PREPARE_SLOT", probation, nil},
	8:  {"SLOT_STATE", []string{"voted", "trimmed", "ahead"}, describeValue},
	9:  {"TRIM", nil, nil},
	10: {"ADMIT", nil, nil},
	11: {"ARM", []string{"armed"}, nil},
	12: {"PROBE_LEADER", nil, nil},
	13: {"LEADER_STATE", []string{"armed", "leaving"}, nil},
	14: {"ROUTE", nil, nil},
	15: {"ROUTE_STATE", nil, nil},
	32: {"REPLY", []string{"retried"}, describeReply},
	33: {"PULL", []string{"to_source"}, describeReply},
	34: {"ASK_LEADER", []string{"suspect"}, nil},
	35: {"VIEW", nil, describeView},
	36: {"REPORT", nil, describeReport},
	37: {"SEAL", []string{"first", "confirm"}, nil},
	38: {"LOG_REQUEST", nil, nil},
	39: {"DECIDED", []string{"last", "trimmed"}, describeValue},
	40: {"ECHO", []string{"short"}, describePadding},
	41: {"ECHO_REPLY", nil, describeEcho},
	42: {"DIGEST", nil, describeDigest},
	43: {"SCRUB", nil, describeScrub},
}

// String returns the message as one line of printable ASCII. It leaves out the numbers after inst
// that are 0.
func (p *Paxos) String() string {
	kind := types[p.Type]
	text := fmt.Sprintf("%s cluster=%d epoch=%d log=%d sender=%d inst=%d", kind.name, p.Cluster, p.Epoch, p.Log, p.Sender, p.Inst)
	round := func(r uint32) string { return fmt.Sprintf("%d.%d", r>>8, r&0xff) }
	vround := round(p.VRound)
	if kind.name == "LOG_STATE" || kind.name == "ARM" || kind.name == "LEADER_STATE" {
		// These carry an instance in that field.
		vround = fmt.Sprint(p.VRound)
	}
	for _, field := range []struct {
		name   string
		number uint32
		text   string
	}{
		{"lap", p.Lap, fmt.Sprint(p.Lap)}, {"round", p.Round, round(p.Round)}, {"vround", p.VRound, vround},
		{"promise", p.Promise, round(p.Promise)}, {"token", p.Token, fmt.Sprintf("%#x", p.Token)},
		{"nonce", p.Nonce, fmt.Sprintf("%#x", p.Nonce)}, {"flags", uint32(p.Flags), bitNames(p.Flags, kind.flags...)},
	} {
		if field.number != 0 {
			text += " " + field.name + "=" + field.text
		}
	}
	switch {
	case len(p.Value) == 0:
		return text
	case kind.value == nil:
		return text + " " + describeRaw(p.Value)
	}
	return text + " " + kind.value(p.Value)
}

func bitNames(set uint8, names ...string) string {
	var found []string
	for bit := range 8 {
		if set>>bit&1 == 0 {
			continue
		}
		if bit < len(names) && names[bit] != "" {
			found = append(found, names[bit])
		} else {
			found = append(found, fmt.Sprintf("%#x", 1<<bit))
		}
	}
	return strings.Join(found, ",")
}
