// The route of the reserved leader address: a register that ROUTE packets set.

control Router(in paxos_h paxos, inout router_metadata_t my, inout traffic_t traffic) {
    REGISTER(leader_index, word_t, 1)
    STEP(repoint, leader_index, word_t, 32w0, word_t, my.route, { result = cell; cell = paxos.inst; })
    STEP(read_route, leader_index, word_t, 32w0, word_t, my.route, { result = cell; })
    table route {
        key = { my.task: ternary; }
        actions = { repoint; read_route; NoAction; }
        const entries = {
            ROUTE: repoint();
            _: read_route();
        }
        const default_action = NoAction();
    }

    action keep() {}
    action forward(bit<16> group) {
        my.diverted = 1;
        SEND_TO_GROUP(group);
    }
    action no_route() { my.diverted = 1; }
    table leaders {
        key = { my.route: exact; }
        actions = { keep; forward; no_route; }
        const default_action = no_route();
        size = 16;
    }

    apply {
        route.apply();
        if (my.task == REQUEST) {
            leaders.apply();
        }
    }
}
