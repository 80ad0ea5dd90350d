package main

// The rules that make one log agree.
const (
	oneValue   = "one value per round"
	ownRounds  = "a round has one owner"
	roundZero  = "a vote in round 0 is a vote"
	quorum     = "distinct acceptors in one round"
	window     = "the log is a window"
	gaps       = "a gap is never guessed"
	controller = "the controller decides liveness only"
)

var agreementMutants = []mutant{
	{oneValue, "a duplicated ARM rewinds the leader", leader, "|| !higher {", "|| !higher && h.Round != log.round {", seeds},
	{oneValue, "a restarted leader takes an old ARM", leader, "h.Nonce != nonce || ", "", seeds},
	{oneValue, "a second ACCEPT replaces the value", acceptor, "h.Round > s.vround", "h.Round >= s.vround",
		pipeline("TestSecondAcceptInARoundGetsTheHeldValue")},
	{oneValue, "model: a restarted leader takes an old ARM", model, " && arms[r].nonce == leaderNonce", "", spin("repair")},
	{oneValue, "model: a duplicated ARM rewinds the leader", model, "r > leaderRound", "r >= leaderRound", spin("repair")},

	{ownRounds, "a coordinator owns a round that was promised already", coordinator + "rounds.go",
		"h.Promise < t.round", "h.Promise <= t.round", seeds},
	{ownRounds, "a replica owns a repair round that was promised already", learning + "repair.go",
		"h.Promise < r.round", "h.Promise <= r.round", seeds},
	{ownRounds, "model: an equal promise grants the round", model,
		"(round) > acceptors[a].promise", "(round) >= acceptors[a].promise", spin("rivals")},

	{roundZero, "a repair takes round 0 for no vote", learning + "repair.go", "h.Flags&wire.FlagVoted != 0", "h.VRound != 0", seeds},
	{roundZero, "model: a repair takes round 0 for no vote", model,
		":: slot(gap).voted &&", ":: slot(gap).vround > 0 &&", spin("repair")},

	{quorum, "a duplicated vote counts twice", learning + "window.go",
		"s.voters |= voters", "s.voters = s.voters<<1 | 1", seeds},
	{quorum, "votes of different rounds add up", learning + "window.go",
		"w.buffers.replace(s.value, value), round, 0", "w.buffers.replace(s.value, value), round, s.voters", seeds},
	{quorum, "model: votes of different rounds add up", model,
		"majority(ballot(n, round).voters)", "majority(ballot(n, round).voters | ballot(n, 0).voters)", spin("repair")},

	{window, "acceptors vote outside the window", acceptor, "case h.Inst-log.trim >= a.ringSize:", "case false:", seeds},
	{window, "a reused slot keeps its vote", acceptor, "*s = slot{inst: inst}", "s.inst = inst", seeds},
	{window, "a repair takes trimmed for empty", learning + "repair.go", "wire.FlagTrimmed|wire.FlagAhead", "wire.FlagAhead", seeds},
	{window, "the leader passes the window's end", leader, "!wire.After(log.trim+l.ringSize, log.next)", "false",
		pipeline("TestLeaderStopsAtTheWindowsEnd")},
	{window, "TRIM is sent once", coordinator + "driver.go", "if lagging {", "if lagging && false {", seeds},
	{window, "repair stops short of the leader's counter", coordinator + "leaders.go", "t.frontier = max(t.frontier, next)", "", seeds},
	{window, "model: acceptors vote outside the window", model, "inWindow(n) && round", "round", spin("trim")},
	{window, "model: a reused slot keeps its vote", model, "-> clearSlot(slot(n), n)", "-> slot(n).inst = n", spin("trim")},

	{gaps, "a repair always proposes a no-op", learning + "repair.go", "h.Build(out, slot.value)", "h.Build(out)", seeds},
	{gaps, "acceptors ignore a slot's promise", acceptor, "if h.Round < s.promise {", "if false {", seeds},
	{gaps, "acceptors ignore a log's promise", acceptor, "case h.Round < log.promise:", "case false:", seeds},
	{gaps, "a new leader starts below old votes", coordinator + "rounds.go", "t.top = max(t.top, h.Top(d.env.config.RingSize))", "", seeds},
	{gaps, "a repair deposes the leader", acceptor, "s.promise = h.Round\n", "s.promise, log.promise = h.Round, h.Round\n",
		pipeline("TestRepairDeposesNoLeader")},
	{gaps, "model: a repair always proposes a no-op", model, "(best != 0 -> best : NOOP)", "NOOP", spin("repair")},
	{gaps, "model: a repair takes the lowest vote", model, "slot(gap).vround > bestRound", "slot(gap).vround < bestRound", spin("repair")},

	{controller, "another leader is given the same round", coordinator + "leaders.go",
		"if d.term.bound {\n", "if d.term.bound = d.term.bound && d.term.leader == d.controller.Choose(d.env.beat); d.term.bound {\n", seeds},
}
