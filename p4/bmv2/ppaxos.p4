// The pipeline on BMv2's simple_switch. Its one ingress thread makes each step atomic.

#include <core.p4>
#include <v1model.p4>

#include "../common/constants.p4"
#include "../common/headers.p4"

// These registers hold no structures, so every cell is packed into 64 bits.
#define UNPACK_pair_t(bits) { bits[63:32], bits[31:0] }
#define UNPACK_word_t(bits) (word_t)bits
#define UNPACK_half_t(bits) (half_t)bits
#define UNPACK_flag_t(bits) (flag_t)bits
#define PACK_pair_t(cell) (cell.tag ++ cell.number)
#define PACK_word_t(cell) (bit<64>)cell
#define PACK_half_t(cell) (bit<64>)cell
#define PACK_flag_t(cell) (bit<64>)cell

#define REGISTER(name, type, size) register<bit<64>>(size) name;
#define VISIT(cells, type, index, body) \
    bit<64> stored; \
    cells.read(stored, (bit<32>)index); \
    type cell = UNPACK_##type(stored); \
    body \
    cells.write((bit<32>)index, PACK_##type(cell));
#define STEP(name, cells, type, index, result_type, destination, body) \
    action name() { result_type result = 0; VISIT(cells, type, index, body) destination = result; }
#define WRITE(name, cells, type, index, body) action name() { VISIT(cells, type, index, body) }

#define traffic_t standard_metadata_t
#define SEND_TO_PORT(port) traffic.egress_spec = port
#define SEND_TO_GROUP(group) traffic.mcast_grp = group

#define JOINER
#define JOIN(high, low) (high ++ low)
#define MAXIMUM(a, b) (a > b ? a : b)

#include "../common/pipeline.p4"

const bit<32> INSTANCE_RECIRCULATED = 4;

parser SwitchParser(packet_in packet, out headers_t hdr, inout metadata_t meta, inout traffic_t traffic) {
    FrameParser() frame;
    state start {
        frame.apply(packet, hdr, meta);
        transition accept;
    }
}

control NoVerification(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

// Ports are numbered as on a Tofino whose home pipe is 0, so the detour runs here as well.
control SwitchIngress(inout headers_t hdr, inout metadata_t meta, inout traffic_t traffic) {
    Node() node;
    apply {
        port_t port = traffic.ingress_port;
        if (traffic.instance_type == INSTANCE_RECIRCULATED) {
            port = (port_t)RECIRCULATION_PORT;
        }
        mark_to_drop(traffic);
        node.apply(hdr, meta, port, traffic);
    }
}

control SwitchEgress(inout headers_t hdr, inout metadata_t meta, inout traffic_t traffic) {
    Copies() copies;
    apply {
        copies.apply(hdr, traffic.egress_rid);
        if (traffic.egress_port == (port_t)RECIRCULATION_PORT) {
            recirculate_preserving_field_list(0);
        }
    }
}

control Checksums(inout headers_t hdr, inout metadata_t meta) {
    apply {
        update_checksum(meta.readdressed, IPV4_CHECKSUM_FIELDS(hdr.ipv4), hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control SwitchDeparser(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

V1Switch(SwitchParser(), NoVerification(), SwitchIngress(), SwitchEgress(), Checksums(), SwitchDeparser()) main;
