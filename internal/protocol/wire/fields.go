package wire

// The header has one fixed layout, because a switch parses it, so some messages carry a quantity in a
// field that is named for another. This file is the only place that knows which. Each message has a
// type here, with a getter and a setter on Header.

// LeaderWindow is what an Arm gives a leader and a LeaderState reports.
type LeaderWindow struct {
	// Next is the instance for the next request, and Trim the start of the window.
	Next, Trim uint32
}

// LeaderWindow reads an Arm or a LeaderState.
func (h *Header) LeaderWindow() LeaderWindow {
	return LeaderWindow{Next: h.Inst, Trim: uint32(h.VRound)}
}

// SetLeaderWindow writes an Arm or a LeaderState.
func (h *Header) SetLeaderWindow(w LeaderWindow) { h.Inst, h.VRound = w.Next, Round(w.Trim) }

// AcceptorWindow is what a LogState reports.
type AcceptorWindow struct {
	// Lap and Trim are the window's start. Top, in the window or at its end, is above every vote there.
	Lap, Trim, Top uint32
}

// SetAcceptorWindow writes a LogState.
func (h *Header) SetAcceptorWindow(w AcceptorWindow) {
	h.Lap, h.Inst, h.VRound = w.Lap, w.Trim, Round(w.Top)
}

// TrimPoint returns the start of the window in a LogState, a Trim or an Admit.
func (h *Header) TrimPoint() uint64 { return h.Position() }

// Top returns, from a LogState, a position above every vote that the acceptor holds.
func (h *Header) Top(ringSize int) uint64 {
	return h.TrimPoint() + uint64(min(uint32(h.VRound)-h.Inst, uint32(ringSize)))
}

// LeaderIndex returns the leader that a Route, a RouteState or an AskLeader names.
func (h *Header) LeaderIndex() uint32 { return h.Inst }

// SetLeaderIndex writes a Route, a RouteState or an AskLeader.
func (h *Header) SetLeaderIndex(leader uint32) { h.Inst = leader }

// SealTerms are the conditions under which a Seal ends the earlier epochs.
type SealTerms struct {
	// LeftOut is the replicas that an operator has given up, one bit each.
	LeftOut uint8
	// OpenEpoch is the epoch in which the receiver had reported Open before the acceptors were found
	// lost, or 0.
	OpenEpoch uint32
}

// SealTerms reads a Seal.
func (h *Header) SealTerms() SealTerms { return SealTerms{LeftOut: uint8(h.Inst), OpenEpoch: h.Lap} }

// SetSealTerms writes a Seal.
func (h *Header) SetSealTerms(t SealTerms) { h.Inst, h.Lap = uint32(t.LeftOut), t.OpenEpoch }

// ValuesWanted returns how many values a LogRequest asks for.
func (h *Header) ValuesWanted() uint32 { return h.Token }

// SetValuesWanted writes a LogRequest.
func (h *Header) SetValuesWanted(count uint32) { h.Token = count }
