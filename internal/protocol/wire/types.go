package wire

import "strconv"

// Type says what a message is. Each comment names the header fields that the type uses beside
// Cluster and Log. A switch leaves the fields that it does not set as they arrived.
type Type uint8

// Messages that switches handle or send.
const (
	// Request asks the leader to order the value. Token is the proposer's own.
	Request Type = 1
	// Refusal returns a Request that the leader cannot take: Sender, FlagBusy.
	Refusal Type = 2
	// Accept is Phase 2A: Sender, Epoch, Inst, Round, value.
	Accept Type = 3
	// Vote is Phase 2B: Sender, Epoch, Inst, Lap, VRound, value. Flag bit i says that acceptor
	// Sender+1+i, of the same switch, casts the same vote.
	Vote Type = 4
	// Prepare is Phase 1A for a whole log: Epoch, Round, Token. With round 0 it only asks.
	Prepare Type = 5
	// LogState answers Prepare: Sender, the acceptor's Epoch and Nonce, its Promise before the
	// Prepare, its trim point in Inst and Lap, and in VRound the instance after its highest vote.
	LogState Type = 6
	// PrepareSlot is Phase 1A for one instance: Epoch, Inst, Round, Token. With round 0 it only asks.
	PrepareSlot Type = 7
	// SlotState answers PrepareSlot: Sender, Lap, the Promise in force before it, and with
	// FlagVoted a VRound and value. Outside the window it has FlagTrimmed or FlagAhead.
	SlotState Type = 8
	// Trim moves a window: Epoch, Inst, Lap, and for a leader its Round.
	Trim Type = 9
	// Admit lets the acceptors of one boot vote in a higher Epoch: Nonce, their promise in
	// Round, their trim point in Inst and Lap.
	Admit Type = 10
	// Arm gives the leader of one boot a higher Epoch and Round: Nonce, its next instance in
	// Inst, its trim point in VRound. Without FlagArmed it disarms.
	Arm Type = 11
	// ProbeLeader asks for a LeaderState: Token.
	ProbeLeader Type = 12
	// LeaderState answers ProbeLeader with Sender and the fields of Arm.
	LeaderState Type = 13
	// Route points a router at the leader whose index is Inst.
	Route Type = 14
	// RouteState answers Route with the previous index in Inst.
	RouteState Type = 15
)

// Messages between hosts.
const (
	// Reply carries a part of a result to a proposer: Sender, the value's client tag in Token,
	// and a ReplyHead.
	Reply Type = 32
	// Pull asks a replica for more of a long result: Token and a ReplyHead with Session, Seq and Offset.
	Pull Type = 33
	// AskLeader asks coordinators for a View. With FlagSuspect it asks to replace leader Inst.
	AskLeader Type = 34
	// View is the active coordinator's heartbeat: Sender, Epoch and a ViewBody.
	View Type = 35
	// Report is a replica's heartbeat: Sender, Epoch, Nonce and a ReportBody. Token echoes the
	// nonce of the joining replica that it answers.
	Report Type = 36
	// Seal ends every epoch below Epoch at the replica with Nonce: Token, FlagFirst, FlagConfirm,
	// in Inst the set of replicas left out, and in Lap the epoch in which that replica had reported
	// Open before the acceptors were found lost, or 0.
	Seal Type = 37
	// LogRequest asks a replica for applied values: Sender, Epoch, Inst, Lap, and how many in Token.
	LogRequest Type = 38
	// Decided answers LogRequest with one value: Sender, Epoch, Inst, Lap. FlagLast ends the
	// answer; FlagTrimmed says that the value is no longer kept.
	Decided Type = 39
	// Echo asks any software node for an EchoReply: Token, FlagShort, and a value of any content.
	Echo Type = 40
	// EchoReply answers Echo with its Token and an EchoBody, padded to the question's length.
	EchoReply Type = 41
	// Digest compares running hashes between two replicas: Sender, Epoch, and a LogHash for each log from Log on.
	Digest Type = 42
	// Scrub compares data at rest between replicas: Sender and a ScrubResult.
	Scrub Type = 43

	firstHostType = Reply
)

// typeNames names every type that Parse accepts.
var typeNames = [256]string{
	Request: "REQUEST", Refusal: "REFUSAL", Accept: "ACCEPT", Vote: "VOTE", Prepare: "PREPARE",
	LogState: "LOG_STATE", PrepareSlot: "PREPARE_SLOT", SlotState: "SLOT_STATE", Trim: "TRIM",
	Admit: "ADMIT", Arm: "ARM", ProbeLeader: "PROBE_LEADER", LeaderState: "LEADER_STATE",
	Route: "ROUTE", RouteState: "ROUTE_STATE", Reply: "REPLY", Pull: "PULL", AskLeader: "ASK_LEADER",
	View: "VIEW", Report: "REPORT", Seal: "SEAL", LogRequest: "LOG_REQUEST", Decided: "DECIDED",
	Echo: "ECHO", EchoReply: "ECHO_REPLY", Digest: "DIGEST", Scrub: "SCRUB",
}

func (t Type) known() bool { return typeNames[t] != "" }

func (t Type) String() string {
	if t.known() {
		return typeNames[t]
	}
	return "TYPE_" + strconv.Itoa(int(t))
}

// Flags qualify a message. Their meaning depends on its Type.
type Flags uint8

// The flags, by the types that carry them.
const (
	// FlagRouted marks a Request sent to the reserved leader address.
	FlagRouted Flags = 1
	// FlagForwarded marks a Request that a router passed on. It is never refused aloud.
	FlagForwarded Flags = 2

	// FlagBusy on a Refusal says that the window is full; without it the leader is disarmed.
	FlagBusy Flags = 1

	// FlagProbation on a Prepare or PrepareSlot says that a restarted acceptor asks, and on the LogState
	// that answers it that the sender is on probation too. Other switches ignore it.
	FlagProbation Flags = 128

	// FlagVoted on a SlotState tells a vote in round 0 from no vote.
	FlagVoted Flags = 1
	// FlagTrimmed on a SlotState or Decided says that the instance is below what is kept.
	FlagTrimmed Flags = 2
	// FlagAhead on a SlotState says that the instance is past the window's end.
	FlagAhead Flags = 4
	// FlagLast on a Decided ends the answer to one LogRequest.
	FlagLast Flags = 1

	// FlagArmed on an Arm or a LeaderState says that the leader may order requests.
	FlagArmed Flags = 1

	// FlagLeaving on a LeaderState that nobody asked for says that the switch is about to stop.
	FlagLeaving Flags = 2

	// FlagRetried on a Reply says that it answers a value marked Retry.
	FlagRetried Flags = 1

	// FlagSuspect on an AskLeader asks for another leader.
	FlagSuspect Flags = 1

	// FlagFirst on a Seal says that no replica has been part of a formed cluster.
	FlagFirst Flags = 1
	// FlagConfirm on a Seal says that every replica has sealed.
	FlagConfirm Flags = 2
)
