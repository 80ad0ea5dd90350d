// The pipeline of both targets. The tables without constant entries are filled by the output of
// `ppaxos p4 config`. A target defines these before it includes this file:
//
//   REGISTER(name, type, size)                 an array of cells
//   STEP(action, register, type, index, result type, destination, body)
//                                              an action that runs body on `cell` atomically and
//                                              stores `result`, which starts as 0, in destination
//   WRITE(action, register, type, index, body) a STEP without a result
//   traffic_t, SEND_TO_PORT, SEND_TO_GROUP     where a packet goes; by default, nowhere
//   JOINER, JOIN(high, low), MAXIMUM(a, b)     concatenation, and the unsigned maximum
//
// A Tofino has no register index on a table's miss, so a step is never a default action.

#include "parser.p4"
#include "router.p4"
#include "leader.p4"
#include "acceptor.p4"
#include "values.p4"
#include "answers.p4"

const bit<16> ARP_REPLY = 2;
const bit<8> FIRST_TTL = 64;

// Traffic that is not for the switch itself.
control Bridge(inout headers_t hdr, in port_t ingress_port, inout traffic_t traffic) {
    action resolve(mac_t mac, bit<32> ip) {
        hdr.ethernet.destination = hdr.ethernet.source;
        hdr.ethernet.source = mac;
        hdr.arp.operation = ARP_REPLY;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.target_ip = hdr.arp.sender_ip;
        hdr.arp.sender_mac = mac;
        hdr.arp.sender_ip = ip;
        SEND_TO_PORT(ingress_port);
    }
    table own_ips {
        key = { hdr.arp.isValid(): exact; hdr.arp.operation: exact; hdr.arp.target_ip: exact; }
        actions = { @tableonly resolve; NoAction; }
        const default_action = NoAction();
        size = 4;
    }

    action forward(port_t port) { SEND_TO_PORT(port); }
    action flood(bit<16> group) { SEND_TO_GROUP(group); }
    action filter() {}
    table stations {
        key = { ingress_port: ternary; hdr.ethernet.destination: ternary; }
        actions = { forward; flood; filter; }
        const default_action = filter();
        size = 1024;
    }

    apply {
        if (own_ips.apply().miss) {
            stations.apply();
        }
    }
}

// A message from a known source, in the pipe that holds the registers.
control Roles(inout headers_t hdr, inout metadata_t meta, inout traffic_t traffic) {
    action assign(bit<8> acceptor, bit<8> leader, bit<8> router, bit<8> sender) {
        meta.acceptor.task = acceptor;
        meta.leader.task = leader;
        meta.router.task = router;
        meta.sender = sender;
    }
    action assign_and_sign(bit<8> acceptor, bit<8> leader, bit<8> sender, bit<32> nonce) {
        assign(acceptor, leader, NOTHING, sender);
        hdr.paxos.nonce = nonce;
    }
    // Chooses the roles at run time, and holds the boot nonce that ARM and ADMIT must carry.
    table tasks {
        key = { hdr.paxos.message: exact; hdr.paxos.flags: ternary; hdr.paxos.nonce: ternary; }
        actions = { assign; assign_and_sign; NoAction; }
        const default_action = NoAction();
        size = 16;
    }

    // Addresses the packet to its sender. Egress changes that for each multicast copy.
    action turn_around(mac_t mac, bit<32> ip, bit<16> port) {
        hdr.ethernet.destination = hdr.ethernet.source;
        hdr.ethernet.source = mac;
        hdr.ipv4.destination = hdr.ipv4.source;
        hdr.ipv4.source = ip;
        hdr.ipv4.ttl = FIRST_TTL;
        hdr.udp.destination = hdr.udp.source;
        hdr.udp.source = port;
        hdr.udp.checksum = 0;
        meta.readdressed = true;
    }
    table identity {
        actions = { turn_around; }
        default_action = turn_around(0, 0, 0);
        size = 1;
    }

    JOINER
    action locate() { meta.acceptor.slot = JOIN(hdr.paxos.log[LOG_BITS - 1:0], hdr.paxos.inst[RING_BITS - 1:0]); }
    // One packet cannot clear a ring, so ADMIT voids the slots by changing every instance's tag.
    action tag() { meta.acceptor.tag = hdr.paxos.inst + hdr.paxos.epoch; }

    Router() routing;
    Leader() leading;
    AcceptorEpoch() acceptor_epoch;
    AcceptorLog() acceptor_log;
    AcceptorSlot() acceptor_slot;
    Answers() answers;
    Values() values;

    // The leader comes first because the acceptor writes over fields that it reads.
    apply {
        tasks.apply();
        identity.apply();
        locate();
        tag();
        routing.apply(hdr.paxos, meta.router, traffic);
        leading.apply(hdr.paxos, meta.router.diverted, meta.leader);
        acceptor_epoch.apply(hdr.paxos, meta.acceptor);
        acceptor_log.apply(hdr.paxos, meta.acceptor);
        acceptor_slot.apply(hdr.paxos, meta.acceptor);
        answers.apply(hdr.paxos, meta, traffic);
        values.apply(hdr.paxos, hdr.value, meta.acceptor);
    }
}

control Node(inout headers_t hdr, inout metadata_t meta, in port_t ingress_port, inout traffic_t traffic) {
    action deliver() {}
    table endpoints {
        key = { hdr.udp.isValid(): exact; hdr.ipv4.destination: exact; hdr.udp.destination: exact; }
        actions = { deliver; NoAction; }
        const default_action = NoAction();
        size = 4;
    }

    // Each pipe has its own registers, so messages from other pipes take a detour through the home
    // pipe's recirculation port. The IP identification carries the port for the answer.
    action home() { meta.return_port = ingress_port; }
    action recirculated() { meta.return_port = hdr.ipv4.identification[8:0]; }
    action detour(port_t port) {
        hdr.ipv4.identification[8:0] = ingress_port;
        SEND_TO_PORT(port);
    }
    action unlinked() {}
    table ports {
        key = { ingress_port: exact; }
        actions = { home; recirculated; detour; unlinked; }
        const default_action = unlinked();
        size = 512;
    }

    action SERVE_THIS_SHAPE() {}
    table logs {
        key = {
            hdr.value.isValid(): exact;
            hdr.ipv4.length: exact;
            hdr.paxos.version: exact;
            hdr.paxos.cluster: exact;
            hdr.paxos.log: exact;
            hdr.paxos.length: range;
        }
        actions = { SERVE_THIS_SHAPE; NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    action trust() {}
    table sources {
        key = { hdr.paxos.message: ternary; hdr.ipv4.source: ternary; hdr.udp.source: ternary; }
        actions = { trust; NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    Bridge() bridge;
    Roles() roles;

    apply {
        if (endpoints.apply().miss) {
            bridge.apply(hdr, ingress_port, traffic);
        } else {
            switch (ports.apply().action_run) {
                home:
                recirculated: {
                    if (logs.apply().hit) {
                        if (sources.apply().hit) {
                            roles.apply(hdr, meta, traffic);
                        }
                    }
                }
            }
        }
    }
}

// Gives each multicast copy of a message its destination. Other packets have copy number 0.
control Copies(inout headers_t hdr, in bit<16> copy) {
    action address(mac_t mac, bit<32> ip, bit<16> port) {
        hdr.ethernet.destination = mac;
        hdr.ipv4.destination = ip;
        hdr.udp.destination = port;
    }
    table members {
        key = { copy: exact; }
        actions = { address; NoAction; }
        const default_action = NoAction();
        size = 64;
    }

    apply { members.apply(); }
}
