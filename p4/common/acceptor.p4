// The acceptor's decisions, the twin of swpipeline/acceptor.go, in four stages: epoch and lap;
// window and log promise; slot promise; vote. Values are in values.p4.

// The trim point is a lap and an instance. A step gives one result, so the lap is kept twice: one
// copy says whether a TRIM's lap is higher, the other whether it is at least as high. Each copy
// holds the epoch too, which saves the stage that would check it first.
control AcceptorEpoch(inout paxos_h paxos, inout acceptor_metadata_t my) {
    REGISTER(laps, pair_t, LOGS)
    STEP(admit, laps, pair_t, paxos.log, flag_t, my.admitted, {
        if (paxos.epoch > cell.tag) { cell.tag = paxos.epoch; cell.number = paxos.lap; result = 1; }
    })
    STEP(raise_lap, laps, pair_t, paxos.log, flag_t, my.lap_rose, {
        if (paxos.epoch == cell.tag && paxos.lap > cell.number) { cell.number = paxos.lap; result = 1; }
    })
    STEP(check_epoch, laps, pair_t, paxos.log, flag_t, my.in_epoch, {
        if (paxos.epoch == cell.tag) { result = 1; }
    })
    // Epoch 0 is that of an acceptor that has not been admitted, so it matches nothing.
    table lap {
        key = { my.task: ternary; paxos.epoch: ternary; }
        actions = { admit; raise_lap; check_epoch; NoAction; }
        const entries = {
            (_, 0): NoAction();
            (ADMIT, _): admit();
            (TRIM, _): raise_lap();
            (_, _): check_epoch();
        }
        const default_action = NoAction();
    }

    REGISTER(lap_copies, pair_t, LOGS)
    WRITE(admit_copy, lap_copies, pair_t, paxos.log, {
        if (paxos.epoch > cell.tag) { cell.tag = paxos.epoch; cell.number = paxos.lap; }
    })
    STEP(reach_lap, lap_copies, pair_t, paxos.log, flag_t, my.lap_reached, {
        if (paxos.epoch == cell.tag && paxos.lap >= cell.number) { cell.number = paxos.lap; result = 1; }
    })
    STEP(report_lap, lap_copies, pair_t, paxos.log, word_t, paxos.lap, { result = cell.number; })
    table lap_copy {
        key = { my.task: ternary; paxos.epoch: ternary; }
        actions = { admit_copy; reach_lap; report_lap; NoAction; }
        const entries = {
            (NOTHING, _): NoAction();
            (ADMIT, _): admit_copy();
            (TRIM, 0): NoAction();
            (TRIM, _): reach_lap();
            (_, _): report_lap();
        }
        const default_action = NoAction();
    }

    REGISTER(epochs, word_t, LOGS)
    WRITE(set_epoch, epochs, word_t, paxos.log, { cell = paxos.epoch; })
    STEP(report_epoch, epochs, word_t, paxos.log, word_t, paxos.epoch, { result = cell; })
    table epoch {
        key = { my.task: ternary; my.admitted: ternary; }
        actions = { set_epoch; report_epoch; NoAction; }
        const entries = {
            (ADMIT, 1): set_epoch();
            (PREPARE, _): report_epoch();
        }
        const default_action = NoAction();
    }

    apply {
        lap.apply();
        lap_copy.apply();
        epoch.apply();
    }
}

control AcceptorLog(inout paxos_h paxos, inout acceptor_metadata_t my) {
    REGISTER(trims, word_t, LOGS)
    WRITE(set_trim, trims, word_t, paxos.log, { cell = paxos.inst; })
    STEP(raise_trim, trims, word_t, paxos.log, flag_t, my.trim_rose, {
        if ((int<32>)(paxos.inst - cell) > 0) { cell = paxos.inst; result = 1; }
    })
    STEP(measure, trims, word_t, paxos.log, word_t, my.past_trim, { result = paxos.inst - cell; })
    table trim {
        key = { my.admitted: ternary; my.lap_rose: ternary; my.lap_reached: ternary; }
        actions = { set_trim; raise_trim; measure; NoAction; }
        const entries = {
            (1, _, _): set_trim();
            (_, 1, _): set_trim();
            (_, _, 1): raise_trim();
            (_, _, _): measure();
        }
        const default_action = NoAction();
    }

    REGISTER(promises, word_t, LOGS)
    WRITE(set_promise, promises, word_t, paxos.log, { cell = paxos.round; })
    STEP(raise_promise, promises, word_t, paxos.log, word_t, paxos.promise, {
        result = cell;
        if (paxos.round > cell) { cell = paxos.round; }
    })
    STEP(report_promise, promises, word_t, paxos.log, word_t, paxos.promise, { result = cell; })
    STEP(check_promise, promises, word_t, paxos.log, flag_t, my.log_allows, {
        if (paxos.round >= cell) { result = 1; }
    })
    table promise {
        key = { my.task: ternary; my.admitted: ternary; my.in_epoch: ternary; }
        actions = { set_promise; raise_promise; report_promise; check_promise; NoAction; }
        const entries = {
            (ADMIT, 1, _): set_promise();
            (PREPARE, _, 1): raise_promise();
            (PREPARE, _, 0): report_promise();
            (PREPARE_SLOT, _, 1): report_promise();
            (ACCEPT, _, 1): check_promise();
        }
        const default_action = NoAction();
    }

    apply {
        trim.apply();
        promise.apply();
    }
}

// A slot whose tag differs from the packet's counts as empty.
control AcceptorSlot(inout paxos_h paxos, inout acceptor_metadata_t my) {
    REGISTER(promises, pair_t, SLOTS)
    STEP(accept, promises, pair_t, my.slot, flag_t, my.accepted, {
        if (my.tag != cell.tag || paxos.round >= cell.number) {
            cell.tag = my.tag;
            cell.number = paxos.round;
            result = 1;
        }
    })
    STEP(prepare, promises, pair_t, my.slot, word_t, my.slot_promise, {
        if (my.tag == cell.tag) { result = cell.number; }
        if (my.tag != cell.tag || paxos.round >= cell.number) {
            cell.tag = my.tag;
            cell.number = paxos.round;
        }
    })
    table promise {
        key = { my.task: ternary; my.in_epoch: ternary; my.log_allows: ternary; my.past_trim: ternary; }
        actions = { accept; prepare; NoAction; }
        const entries = {
            (ACCEPT, _, 1, WITHIN_RING): accept();
            (PREPARE_SLOT, 1, _, WITHIN_RING): prepare();
        }
        const default_action = NoAction();
    }

    // The number is the vote's round plus one, so that a vote in round 0 differs from no vote.
    REGISTER(votes, pair_t, SLOTS)
    STEP(cast_vote, votes, pair_t, my.slot, flag_t, my.new_vote[7:0], {
        if (my.tag != cell.tag || paxos.round >= cell.number) {
            cell.tag = my.tag;
            cell.number = paxos.round + 1;
            result = 1;
        }
    })
    STEP(find_vote, votes, pair_t, my.slot, flag_t, my.voted, {
        if (my.tag == cell.tag && cell.number != 0) { result = 1; }
        if (my.tag != cell.tag) { cell.tag = my.tag; cell.number = 0; }
    })
    table vote {
        key = { my.task: ternary; my.in_epoch: ternary; my.accepted: ternary; my.past_trim: ternary; }
        actions = { cast_vote; find_vote; NoAction; }
        const entries = {
            (ACCEPT, _, 1, _): cast_vote();
            (PREPARE_SLOT, 1, _, WITHIN_RING): find_vote();
        }
        const default_action = NoAction();
    }

    REGISTER(tops, word_t, LOGS)
    WRITE(set_top, tops, word_t, paxos.log, { cell = paxos.inst; })
    WRITE(raise_top, tops, word_t, paxos.log, {
        if ((int<32>)(cell - paxos.inst) <= 0) { cell = paxos.inst + 1; }
    })
    WRITE(keep_top_in_window, tops, word_t, paxos.log, {
        if ((int<32>)(cell - paxos.inst) < 0 || (int<32>)(cell - paxos.inst) > (int<32>)RING_SIZE) {
            cell = paxos.inst;
        }
    })
    STEP(report_top, tops, word_t, paxos.log, word_t, paxos.vround, { result = cell; })
    table top {
        key = {
            my.task: ternary;
            my.admitted: ternary;
            my.accepted: ternary;
            my.lap_rose: ternary;
            my.trim_rose: ternary;
        }
        actions = { set_top; raise_top; keep_top_in_window; report_top; NoAction; }
        const entries = {
            (ADMIT, 1, _, _, _): set_top();
            (ACCEPT, _, 1, _, _): raise_top();
            (TRIM, _, _, 1, _): keep_top_in_window();
            (TRIM, _, _, _, 1): keep_top_in_window();
            (PREPARE, _, _, _, _): report_top();
        }
        const default_action = NoAction();
    }

    apply {
        promise.apply();
        vote.apply();
        top.apply();
    }
}
