// The leader's registers, the twin of swpipeline/leader.go. A packet visits each register once, so
// "a higher epoch, or the same epoch and a higher round" is decided over two stages.

const bit<8> SAME_EPOCH = 1;
const bit<8> HIGHER_EPOCH = 2;

control Leader(in paxos_h paxos, in flag_t diverted, inout leader_metadata_t my) {
    REGISTER(epochs, word_t, LOGS)
    STEP(raise_epoch, epochs, word_t, paxos.log, bit<8>, my.epoch_order, {
        if (paxos.epoch > cell) {
            result = HIGHER_EPOCH;
            cell = paxos.epoch;
        } else if (paxos.epoch == cell) {
            result = SAME_EPOCH;
        }
    })
    STEP(check_epoch, epochs, word_t, paxos.log, bit<8>, my.epoch_order, {
        if (paxos.epoch == cell) { result = SAME_EPOCH; }
    })
    STEP(read_epoch, epochs, word_t, paxos.log, word_t, my.epoch, { result = cell; })
    table epoch {
        key = { my.task: ternary; }
        actions = { raise_epoch; check_epoch; read_epoch; NoAction; }
        const entries = {
            ARM: raise_epoch();
            TRIM: check_epoch();
            _: read_epoch();
        }
        const default_action = NoAction();
    }

    REGISTER(rounds, word_t, LOGS)
    STEP(set_round, rounds, word_t, paxos.log, flag_t, my.rearmed, { cell = paxos.round; result = 1; })
    STEP(raise_round, rounds, word_t, paxos.log, flag_t, my.rearmed, {
        if (paxos.round > cell) { cell = paxos.round; result = 1; }
    })
    STEP(check_round, rounds, word_t, paxos.log, flag_t, my.in_round, {
        if (paxos.round == cell) { result = 1; }
    })
    STEP(read_round, rounds, word_t, paxos.log, word_t, my.round, { result = cell; })
    table round {
        key = { my.task: ternary; my.epoch_order: ternary; }
        actions = { set_round; raise_round; check_round; read_round; NoAction; }
        const entries = {
            (ARM, HIGHER_EPOCH): set_round();
            (ARM, SAME_EPOCH): raise_round();
            (TRIM, SAME_EPOCH): check_round();
            (_, _): read_round();
        }
        const default_action = NoAction();
    }

    REGISTER(armed_flags, flag_t, LOGS)
    WRITE(set_armed, armed_flags, flag_t, paxos.log, { cell = paxos.flags & FLAG_ARMED; })
    STEP(read_armed, armed_flags, flag_t, paxos.log, flag_t, my.armed, { result = cell; })
    table armed {
        key = { my.rearmed: ternary; }
        actions = { set_armed; read_armed; NoAction; }
        const entries = {
            1: set_armed();
            _: read_armed();
        }
        const default_action = NoAction();
    }

    REGISTER(trims, word_t, LOGS)
    WRITE(set_trim, trims, word_t, paxos.log, { cell = paxos.vround; })
    WRITE(raise_trim, trims, word_t, paxos.log, {
        if ((int<32>)(paxos.inst - cell) > 0) { cell = paxos.inst; }
    })
    STEP(read_window_end, trims, word_t, paxos.log, word_t, my.window_end, { result = cell + RING_SIZE; })
    table trim {
        key = { my.rearmed: ternary; my.in_round: ternary; }
        actions = { set_trim; raise_trim; read_window_end; NoAction; }
        const entries = {
            (1, _): set_trim();
            (_, 1): raise_trim();
            (_, _): read_window_end();
        }
        const default_action = NoAction();
    }

    REGISTER(counters, word_t, LOGS)
    WRITE(set_next, counters, word_t, paxos.log, { cell = paxos.inst; })
    STEP(take_next, counters, word_t, paxos.log, word_t, my.next, {
        result = cell;
        if ((int<32>)(my.window_end - cell) > 0) { cell = cell + 1; }
    })
    STEP(read_next, counters, word_t, paxos.log, word_t, my.next, { result = cell; })
    table next {
        key = { my.task: ternary; my.rearmed: ternary; my.armed: ternary; diverted: ternary; }
        actions = { set_next; take_next; read_next; NoAction; }
        const entries = {
            (ARM, 1, _, _): set_next();
            (REQUEST, _, 1, 0): take_next();
            (_, _, _, _): read_next();
        }
        const default_action = NoAction();
    }

    apply {
        epoch.apply();
        round.apply();
        armed.apply();
        trim.apply();
        next.apply();
        // The counter's one output is the instance, so its test for a full window is made again.
        my.room = my.window_end - my.next;
    }
}
