// Turns the packet into the message that its role's decision calls for. A packet that no action
// here sends on is dropped.

control Answers(inout paxos_h paxos, in metadata_t meta, inout traffic_t traffic) {
    action become(bit<8> message, bit<8> flags) {
        paxos.message = message;
        paxos.flags = flags;
        paxos.sender = meta.sender;
    }

    action vote() {
        become(VOTE, 0);
        SEND_TO_GROUP(GROUP_REPLICAS);
    }
    action log_state() {
        become(LOG_STATE, 0);
        paxos.inst = paxos.inst - meta.acceptor.past_trim;
        SEND_TO_PORT(meta.return_port);
    }
    action slot_state(bit<8> flags) {
        become(SLOT_STATE, flags);
        paxos.promise = MAXIMUM(paxos.promise, meta.acceptor.slot_promise);
        paxos.vround = 0;
        SEND_TO_PORT(meta.return_port);
    }
    table acceptor {
        key = {
            meta.acceptor.task: ternary;
            meta.acceptor.in_epoch: ternary;
            meta.acceptor.accepted: ternary;
            meta.acceptor.voted: ternary;
            meta.acceptor.past_trim: ternary;
        }
        actions = { vote; log_state; slot_state; NoAction; }
        const entries = {
            (ACCEPT, _, 1, _, _): vote();
            (PREPARE, _, _, _, _): log_state();
            (PREPARE_SLOT, 1, _, 1, _): slot_state(FLAG_VOTED);
            (PREPARE_SLOT, 1, _, _, WITHIN_RING): slot_state(0);
            (PREPARE_SLOT, 1, _, _, NEGATIVE): slot_state(FLAG_TRIMMED);
            (PREPARE_SLOT, 1, _, _, _): slot_state(FLAG_AHEAD);
        }
        const default_action = NoAction();
    }

    action stamp() {
        paxos.epoch = meta.leader.epoch;
        paxos.round = meta.leader.round;
        paxos.inst = meta.leader.next;
    }
    action propose() {
        become(ACCEPT, 0);
        stamp();
        SEND_TO_GROUP(GROUP_ACCEPTORS);
    }
    action refuse(bit<8> flags) {
        become(REFUSAL, flags);
        SEND_TO_PORT(meta.return_port);
    }
    action leader_state() {
        become(LEADER_STATE, meta.leader.armed);
        stamp();
        paxos.vround = meta.leader.window_end - RING_SIZE;
        SEND_TO_PORT(meta.return_port);
    }
#define DIRECT 0 &&& FLAG_FORWARDED
    table leader {
        key = {
            meta.leader.task: ternary;
            meta.router.diverted: ternary;
            meta.leader.armed: ternary;
            meta.leader.room: ternary;
            paxos.flags: ternary;
        }
        actions = { propose; refuse; leader_state; NoAction; }
        const entries = {
            (PROBE_LEADER, _, _, _, _): leader_state();
            (REQUEST, 0, 0, _, DIRECT): refuse(0);
            (REQUEST, 0, 1, 0, DIRECT): refuse(FLAG_BUSY);
            (REQUEST, 0, 1, NEGATIVE, DIRECT): refuse(FLAG_BUSY);
            (REQUEST, 0, 1, 0, _): NoAction();
            (REQUEST, 0, 1, NEGATIVE, _): NoAction();
            (REQUEST, 0, 1, _, _): propose();
        }
        const default_action = NoAction();
    }

    action route_state() {
        paxos.message = ROUTE_STATE;
        paxos.flags = 0;
        paxos.inst = meta.router.route;
        SEND_TO_PORT(meta.return_port);
    }
    action mark_forwarded() { paxos.flags = FLAG_FORWARDED; }
    table router {
        key = { meta.router.task: ternary; meta.router.diverted: ternary; }
        actions = { route_state; mark_forwarded; NoAction; }
        const entries = {
            (ROUTE, _): route_state();
            (REQUEST, 1): mark_forwarded();
        }
        const default_action = NoAction();
    }

    apply {
        acceptor.apply();
        leader.apply();
        router.apply();
    }
}
