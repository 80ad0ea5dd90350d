/*
 * Agreement in one log of one epoch, with three acceptors. docs/protocol.md and docs/coordinator.md
 * are the text that this follows.
 *
 * A message, once sent, stays in the network and may arrive at any time, any number of times, or never.
 * An answer reaches its host in the step that causes it. That loses nothing, because a host only collects
 * answers, and both its next question and what it finally sends can be late. A deposed leader that keeps
 * running is the same as its Accepts being late, so one leader that reboots stands for all.
 *
 * The bounds come from the command line:
 *   ROUNDS     leader rounds, counting round 0 (at most 4)
 *   REPAIRS    repair numbers in each leader round (at most 2)
 *   INSTANCES  instances (at most 3), in a ring of RING slots
 *   HOSTS      coordinators that run Phase 1 at the same time
 *   REBOOTS    reboots of the leader
 *   WIPES      times that an acceptor loses its memory
 *   RESTARTS   times that an acceptor restarts from its vote log, which for acceptor 0 may be an older one
 *              (only with one instance)
 */

#define ACCEPTORS 3
#define majority(set) ((set) == 3 || (set) >= 5)
#define max(x, y) ((x) > (y) -> (x) : (y))
#define makeRound(leader, repair) ((leader) * (REPAIRS + 1) + (repair))
#define ALL_ROUNDS makeRound(ROUNDS, 0)

/* A value is one bit, so a set of values is a word. Every request that the leader orders is a new value. */
#define request(inst, leader) (1 << ((inst) * 4 + (leader)))
#define ANOTHER_REQUEST (1 << 12)
#define NOOP (1 << 13)
#define lowest(values) ((values) & -(values))

typedef Slot { byte inst, promise, vround; bool voted; short value }
typedef Acceptor {
	/* An acceptor on probation is wiped to every host, but keeps its state for the others on probation. */
	bool wiped, onProbation;
	/* Its recovery's round, who has granted it, and the highest vote among those. */
	byte round, granted, bestRound;
	short best;
	byte nonce, promise, trim, top;
	/* The highest promise that it has ever shown to a host. */
	byte shown;
	Slot slots[RING]
}
Acceptor acceptors[ACCEPTORS];

bool armed;
byte leaderNonce, leaderRound, next;

/* The network. */
typedef Arm { bool sent; byte nonce, next }
Arm arms[ROUNDS];
typedef Admit { bool sent; byte nonce, round, trim }
Admit admits[ACCEPTORS];
typedef Ballot { short proposed, voted; byte voters }
Ballot ballots[INSTANCES * ALL_ROUNDS];
#define ballot(inst, round) ballots[(inst) * ALL_ROUNDS + (round)]

/* The values that some replica may learn, and the first instance without one. */
short chosen[INSTANCES];
byte decided;
byte wipes, restarts;

hidden byte i;

#define self acceptors[a]
#define slot(inst) self.slots[(inst) % RING]
#define inWindow(inst) ((inst) >= self.trim && (inst) < self.trim + RING)
#define slotPromise(n) (slot(n).inst == (n) -> slot(n).promise : 0)
#define shownBy(a, round) (acceptors[a].shown >= (round) -> 1 << (a) : 0)
#define majorityHasShown(round) majority(shownBy(0, round) | shownBy(1, round) | shownBy(2, round))

#define EACH_ACCEPTOR(step) :: step(0) :: step(1) :: step(2)
#define EACH_OF_4(step, x) :: step(x, 0) :: step(x, 1) :: step(x, 2) :: step(x, 3)

#define clearSlot(s, n) s.inst = n; s.promise = 0; s.vround = 0; s.voted = false; s.value = 0

inline claim(n) {
	if
	:: slot(n).inst != n -> clearSlot(slot(n), n)
	:: else
	fi
}

inline learn(n, round) {
	if
	:: majority(ballot(n, round).voters) ->
		chosen[n] = chosen[n] | ballot(n, round).voted;
		assert(chosen[n] == lowest(chosen[n])) /* Agreement. */
	:: else
	fi;
	/* More votes for the chosen value tell nothing new: forgetting them merges states. */
	for (i : 0 .. ALL_ROUNDS - 1) {
		if
		:: chosen[n] != 0 && ballot(n, i).proposed == chosen[n] -> ballot(n, i).voters = 0; ballot(n, i).voted = 0
		:: else
		fi
	}
	do
	:: decided < INSTANCES && chosen[decided] != 0 -> decided++
	:: else -> break
	od;
	skip
}

/* Phase 2. If a broken rule has put two values in one ballot, acceptor 0 gets one and the rest the other. */
#define arriving(values) (a == 0 || (values) == lowest(values) -> lowest(values) : (values) - lowest(values))
inline accept(n, round) {
	d_step {
		n < INSTANCES && round < ALL_ROUNDS && ballot(n, round).proposed != 0 && !self.wiped &&
		inWindow(n) && round >= self.promise && round >= slotPromise(n) ->
		claim(n);
		if
		:: !slot(n).voted || round > slot(n).vround ->
			slot(n).promise = round; slot(n).vround = round; slot(n).voted = true;
			slot(n).value = arriving(ballot(n, round).proposed)
		:: else
		fi;
		self.top = max(self.top, n + 1);
		ballot(n, round).voters = ballot(n, round).voters | 1 << a;
		ballot(n, round).voted = ballot(n, round).voted | slot(n).value;
		learn(n, round)
	}
}
#define ACCEPTS_OF(n) :: accept(n, 0) :: accept(n, 1) :: accept(n, 2) :: accept(n, 3) :: accept(n, 4) \
	:: accept(n, 5) :: accept(n, 6) :: accept(n, 7) :: accept(n, 8)

inline forget() {
	self.promise = 0; self.trim = 0; self.top = 0;
	for (i : 0 .. RING - 1) { clearSlot(self.slots[i], 0) }
	skip
}

#define dropRecovery() self.round = 0; self.granted = 0; self.bestRound = 0; self.best = 0
#define mayRestart (restarts < RESTARTS && (!self.wiped || self.onProbation))
#define restart() restarts++; self.nonce++; self.wiped = true; self.onProbation = true; dropRecovery()

/* A recovery is a leader round whose Phase 1 needs all three acceptors, and whose Phase 2 goes to one. */
#define peer acceptors[b]
inline beginRecovery(a, r) {
	d_step {
		self.onProbation && r > 0 && r < ROUNDS && makeRound(r, 0) > self.promise && majorityHasShown(makeRound(r - 1, 0)) ->
		dropRecovery(); self.round = makeRound(r, 0)
	}
}

inline grantRecovery(b) {
	d_step {
		self.round > peer.promise && (!peer.wiped || peer.onProbation) ->
		peer.promise = self.round; peer.shown = max(peer.shown, peer.promise);
		self.granted = self.granted | 1 << b;
		self.trim = max(self.trim, peer.trim); self.top = max(self.top, self.trim);
		if
		:: peer.slots[0].voted && (self.best == 0 || peer.slots[0].vround > self.bestRound) ->
			self.best = peer.slots[0].value; self.bestRound = peer.slots[0].vround
		:: else
		fi
	}
}

inline endRecovery() {
	d_step {
		self.granted == 7 && self.promise == self.round ->
		if
		:: self.best != 0 && inWindow(0) && !(slot(0).voted && slot(0).vround == self.bestRound) ->
			slot(0).promise = self.round; slot(0).vround = self.round; slot(0).voted = true; slot(0).value = self.best;
			self.top = 1;
			ballot(0, self.round).proposed = ballot(0, self.round).proposed | self.best
		:: else
		fi;
		self.wiped = false; self.onProbation = false; dropRecovery()
	}
}

proctype acceptor(byte a) {
end:	do
	ACCEPTS_OF(0) ACCEPTS_OF(1) ACCEPTS_OF(2)
	/* Replicas report only what they have learned. */
	:: d_step { !self.wiped && self.trim < decided && self.trim < INSTANCES - 1 -> self.trim++ }
	/* The acceptors are alike, so the first to be wiped is number 0. */
	:: d_step { wipes < WIPES && a <= wipes -> wipes++; self.nonce++; self.wiped = true; forget() }
	:: d_step { mayRestart -> restart() }
	:: d_step { a == 0 && mayRestart -> restart(); forget() }
	:: d_step { a == 0 && mayRestart -> restart(); self.top = self.trim; clearSlot(slot(0), 0) }
	EACH_OF_4(beginRecovery, a)
	EACH_ACCEPTOR(grantRecovery)
	:: endRecovery()
	:: d_step {
		self.wiped && admits[a].sent && admits[a].nonce == self.nonce && decided >= admits[a].trim ->
		self.wiped = false; self.onProbation = false; dropRecovery();
		self.promise = max(self.promise, admits[a].round); self.trim = max(self.trim, admits[a].trim); self.top = max(self.top, self.trim);
		self.shown = max(self.shown, self.promise)
	}
	od
}

inline arm(r) {
	d_step {
		r < ROUNDS && arms[r].sent && arms[r].nonce == leaderNonce && (!armed || r > leaderRound) ->
		armed = true; leaderRound = r; next = arms[r].next
	}
}

#define stamped ballot(next, makeRound(leaderRound, 0)).proposed
proctype leader() {
end:	do
	:: arm(0) :: arm(1) :: arm(2) :: arm(3)
	:: d_step {
		armed && next < INSTANCES ->
		stamped = stamped | (stamped == 0 -> request(next, leaderRound) : ANOTHER_REQUEST);
		next++
	}
	:: d_step { armed && leaderNonce < REBOOTS -> leaderNonce++; armed = false; leaderRound = 0; next = 0 }
	od
}

/* Phase 1 for the whole log. A coordinator keeps nothing: it may drop an attempt and try any round again. */
#define raises(a, round) (!acceptors[a].wiped && (round) > acceptors[a].promise)
#define wipedNonce(a) (acceptors[a].wiped -> acceptors[a].nonce : 0)

inline grant(a) {
	self.promise = makeRound(round, 0); self.shown = max(self.shown, self.promise);
	granted = granted | 1 << a;
	top = max(top, max(self.top, self.trim))
}

inline beginTakeover(a, r) {
	d_step {
		r > 0 && r < ROUNDS && majorityHasShown(makeRound(r - 1, 0)) && raises(a, makeRound(r, 0)) ->
		round = r; granted = 0; top = 0;
		for (i : 0 .. ACCEPTORS - 1) { seen[i] = wipedNonce(i) }
		grant(a)
	}
}

inline endTakeover(a) {
	d_step {
		round > 0 && majority(granted | 1 << a) && raises(a, makeRound(round, 0)) ->
		grant(a);
		arms[round].sent = true; arms[round].nonce = leaderNonce; arms[round].next = top;
		for (i : 0 .. ACCEPTORS - 1) {
			if
			:: seen[i] != 0 ->
				admits[i].sent = true; admits[i].nonce = seen[i];
				admits[i].round = makeRound(round, 0); admits[i].trim = top
			:: else
			fi;
			seen[i] = 0
		}
		round = 0; granted = 0; top = 0
	}
}

proctype coordinator() {
	byte round, granted, top;
	/* The nonces of the wiped acceptors, as seen before the round was sent. */
	byte seen[ACCEPTORS];
end:	do
	EACH_OF_4(beginTakeover, 0) EACH_OF_4(beginTakeover, 1) EACH_OF_4(beginTakeover, 2)
	EACH_ACCEPTOR(endTakeover)
	od
}

/* Phase 1 for one slot, at a replica. */
#define raisesSlot(a, n, round) (raises(a, round) && (n) >= acceptors[a].trim && (n) < acceptors[a].trim + RING && \
	(acceptors[a].slots[(n) % RING].inst != (n) || (round) > acceptors[a].slots[(n) % RING].promise))

inline promiseSlot(x) {
	a = x;
	claim(gap);
	slot(gap).promise = round;
	granted = granted | 1 << a;
	if
	:: slot(gap).voted && (best == 0 || slot(gap).vround > bestRound) ->
		best = slot(gap).value; bestRound = slot(gap).vround
	:: else
	fi;
	a = 0
}

inline beginRepair(x, n, r) {
	d_step {
		n < INSTANCES && r < ALL_ROUNDS && r % (REPAIRS + 1) != 0 &&
		majorityHasShown(r - r % (REPAIRS + 1)) && raisesSlot(x, n, r) ->
		gap = n; round = r; granted = 0; best = 0; bestRound = 0;
		promiseSlot(x)
	}
}
#define REPAIRS_AT(x, n) :: beginRepair(x, n, 1) :: beginRepair(x, n, 2) :: beginRepair(x, n, 3) \
	:: beginRepair(x, n, 4) :: beginRepair(x, n, 5) :: beginRepair(x, n, 7) :: beginRepair(x, n, 8)
#define REPAIRS_OF(n) REPAIRS_AT(0, n) REPAIRS_AT(1, n) REPAIRS_AT(2, n)

inline endRepair(x) {
	d_step {
		round > 0 && majority(granted | 1 << x) && raisesSlot(x, gap, round) ->
		promiseSlot(x);
		ballot(gap, round).proposed = ballot(gap, round).proposed | (best != 0 -> best : NOOP);
		gap = 0; round = 0; granted = 0; best = 0; bestRound = 0
	}
}

proctype replica() {
	byte a, gap, round, granted, bestRound;
	short best;
end:	do
	REPAIRS_OF(0) REPAIRS_OF(1) REPAIRS_OF(2)
	EACH_ACCEPTOR(endRepair)
	od
}

init {
	atomic {
		assert(ALL_ROUNDS <= 9 && (RESTARTS == 0 || INSTANCES == 1 && WIPES == 0));
		/* Forming gives round 0, without Phase 1, to one boot of one leader. */
		arms[0].sent = true;
		run acceptor(0); run acceptor(1); run acceptor(2); run leader(); run replica(); run coordinator();
		if
		:: HOSTS > 1 -> run coordinator()
		:: else
		fi
	}
}
