// The round, length and value of each slot's vote. A new vote stores the packet's; either way the
// packet leaves with what the slot holds.

#define HELD(name, type, offered, held) \
    REGISTER(name##_cells, type, SLOTS) \
    STEP(exchange_##name, name##_cells, type, my.slot, type, held, { \
        if ((type)my.new_vote != 0) { cell = offered; } \
        result = cell; \
    })
#define HELD_WORD(n) HELD(word##n, word_t, value.word##n, value.word##n)

// One condition around all the steps would keep the answers' tables out of their stages.
#define EXCHANGE(name) if (my.accepted == 1 || my.voted == 1) { exchange_##name(); }
#define EXCHANGE_WORD(n) EXCHANGE(word##n)

control Values(inout paxos_h paxos, inout value_h value, in acceptor_metadata_t my) {
    FOR_EACH_WORD(HELD_WORD)
    HELD(length, half_t, paxos.length, paxos.length)
    HELD(round, word_t, paxos.round, paxos.vround)

    apply {
        FOR_EACH_WORD(EXCHANGE_WORD)
        EXCHANGE(length)
        EXCHANGE(round)
    }
}
