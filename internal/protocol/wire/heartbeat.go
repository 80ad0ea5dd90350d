package wire

import "encoding/binary"

// NoLeader is the leader index of a View while no leader is armed.
const NoLeader = 0xff

// ComplaintLasts is the number of failure timeouts for which a coordinator remembers a FlagSuspect.
// It acts only on a run of complaints, so a proposer must repeat its own within that time.
const ComplaintLasts = 8

// ViewBody is the value of a View.
type ViewBody struct {
	// Leader is the index of the armed leader, or NoLeader.
	Leader uint8
	// Preferred is the leader that takes over whenever it is up.
	Preferred uint8
	// HearsReplicas says that the coordinator gets reports from a majority of the replicas.
	HearsReplicas bool
	// Admitted says that a majority of the acceptors vote in every log in the View's epoch.
	Admitted bool
	// Logs is empty in the answer to an AskLeader, and while the cluster re-forms.
	Logs []LogView
}

// LogView is the coordinator's knowledge of one log.
type LogView struct {
	Round Round
	// Frontier is a position below which the leader proposes nothing more.
	Frontier uint64
}

const (
	viewHeadSize = 4
	logViewSize  = 12
)

// Append encodes the body.
func (v *ViewBody) Append(b []byte) []byte {
	b = append(b, v.Leader, v.Preferred, bit(v.HearsReplicas, 0)|bit(v.Admitted, 1), byte(len(v.Logs)))
	for _, log := range v.Logs {
		b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(b, uint32(log.Round)), log.Frontier)
	}
	return b
}

// Get decodes the body of a cluster with the given number of logs, reusing v.Logs. It changes
// nothing when it returns false.
func (v *ViewBody) Get(b []byte, logs int) bool {
	if len(b) < viewHeadSize {
		return false
	}
	count := int(b[3])
	if count != 0 && count != logs || len(b) < viewHeadSize+count*logViewSize {
		return false
	}
	v.Leader, v.Preferred, v.Logs = b[0], b[1], v.Logs[:0]
	v.HearsReplicas, v.Admitted = b[2]&1 != 0, b[2]&2 != 0
	for b = b[viewHeadSize:]; len(v.Logs) < count; b = b[logViewSize:] {
		v.Logs = append(v.Logs, LogView{Round(binary.BigEndian.Uint32(b)), binary.BigEndian.Uint64(b[4:])})
	}
	return true
}

// Exclusion records the latest epoch that an operator formed without some replicas.
type Exclusion struct {
	Epoch uint32
	// Replicas is the set left out, one bit each.
	Replicas uint8
}

// ReportBody is the value of a Report.
type ReportBody struct {
	// Joining says that the replica lost its data and has not caught up: it counts as missing.
	Joining bool
	// Formed says that the replica has been part of a formed cluster.
	Formed bool
	// Confirmed says that it has seen the Seal with FlagConfirm for SealToken.
	Confirmed bool
	// Open says that it knows a majority of the acceptors to have been admitted to its epoch.
	Open bool
	// KeepsStores says that a joining replica has older stores on its disks, which may hold what no other has.
	KeepsStores bool
	// Disputes says that it holds data that differs from a peer's, with no majority for either.
	Disputes bool
	// SealToken names the attempt that sealed the replica's epoch.
	SealToken uint32
	Exclusion Exclusion
	// Knows is the highest level that the replica knows, and Recorded the one that it has stored as
	// known to all. The first release sends 0 for both.
	Knows, Recorded Level
	// Origin names the backup that the replica was restored from, until the cluster has formed. Otherwise it is 0.
	Origin uint64
	Logs   []LogReport
}

// LogReport is a replica's progress in one log: the first positions not applied and not fsynced.
type LogReport struct{ Applied, Durable uint64 }

const (
	reportHeadSize = 12
	logReportSize  = 16
)

// Append encodes the body.
func (r *ReportBody) Append(b []byte) []byte {
	state := bit(r.Joining, 0) | bit(r.Formed, 1) | bit(r.Confirmed, 2) | bit(r.Open, 3) | bit(r.KeepsStores, 4) | bit(r.Disputes, 5)
	b = append(b, state, r.Exclusion.Replicas, byte(r.Recorded<<4|r.Knows), byte(len(r.Logs)))
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, r.SealToken), r.Exclusion.Epoch)
	for _, log := range r.Logs {
		b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, log.Applied), log.Durable)
	}
	if r.Origin != 0 {
		b = binary.BigEndian.AppendUint64(b, r.Origin)
	}
	return b
}

// Get decodes the body of a cluster with the given number of logs, reusing r.Logs. It changes
// nothing when it returns false.
func (r *ReportBody) Get(b []byte, logs int) bool {
	if len(b) < reportHeadSize+logs*logReportSize || int(b[3]) != logs {
		return false
	}
	r.Joining, r.Formed, r.Confirmed, r.Open = b[0]&1 != 0, b[0]&2 != 0, b[0]&4 != 0, b[0]&8 != 0
	r.KeepsStores, r.Disputes = b[0]&16 != 0, b[0]&32 != 0
	r.SealToken = binary.BigEndian.Uint32(b[4:])
	r.Exclusion = Exclusion{Epoch: binary.BigEndian.Uint32(b[8:]), Replicas: b[1]}
	r.Knows, r.Recorded, r.Origin, r.Logs = Level(b[2]&0xf), Level(b[2]>>4), 0, r.Logs[:0]
	for b = b[reportHeadSize:]; len(r.Logs) < logs; b = b[logReportSize:] {
		r.Logs = append(r.Logs, LogReport{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])})
	}
	if len(b) >= 8 {
		r.Origin = binary.BigEndian.Uint64(b)
	}
	return true
}

func bit(set bool, index int) byte {
	if set {
		return 1 << index
	}
	return 0
}
