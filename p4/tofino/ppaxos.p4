// The pipeline on Tofino: each step is one instruction of a stateful ALU.

#include <core.p4>
#include <tna.p4>

#include "../common/constants.p4"
#include "../common/headers.p4"

#define REGISTER(name, type, size) Register<type, bit<32> >(size) name;
#define STEP(name, cells, type, index, result_type, destination, body) \
    RegisterAction<type, bit<32>, result_type>(cells) name##_alu = { \
        void apply(inout type cell, out result_type result) { result = 0; body } \
    }; \
    action name() { destination = name##_alu.execute((bit<32>)index); }
#define WRITE(name, cells, type, index, body) \
    RegisterAction<type, bit<32>, void>(cells) name##_alu = { void apply(inout type cell) { body } }; \
    action name() { name##_alu.execute((bit<32>)index); }

#define traffic_t ingress_intrinsic_metadata_for_tm_t
#define SEND_TO_PORT(port) traffic.ucast_egress_port = port
#define SEND_TO_GROUP(group) traffic.mcast_grp_a = group

// Only the hash unit can join parts of two fields in one stage.
#define JOINER Hash<slot_t>(HashAlgorithm_t.IDENTITY) joiner;
#define JOIN(high, low) joiner.get({ high, low })
#define MAXIMUM(a, b) max(a, b)

#include "../common/pipeline.p4"

parser IngressParser(packet_in packet, out headers_t hdr, out metadata_t meta,
                     out ingress_intrinsic_metadata_t intrinsic) {
    FrameParser() frame;
    state start {
        packet.extract(intrinsic);
        packet.advance(PORT_METADATA_SIZE);
        frame.apply(packet, hdr, meta);
        transition accept;
    }
}

control SwitchIngress(inout headers_t hdr, inout metadata_t meta, in ingress_intrinsic_metadata_t intrinsic,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t for_deparser, inout traffic_t traffic) {
    Node() node;
    apply { node.apply(hdr, meta, intrinsic.ingress_port, traffic); }
}

control IngressDeparser(packet_out packet, inout headers_t hdr, in metadata_t meta,
                        in ingress_intrinsic_metadata_for_deparser_t for_deparser) {
    Checksum() checksum;
    apply {
        if (meta.readdressed) {
            hdr.ipv4.checksum = checksum.update(IPV4_CHECKSUM_FIELDS(hdr.ipv4));
        }
        packet.emit(hdr);
    }
}

struct no_metadata_t {}

parser EgressParser(packet_in packet, out headers_t hdr, out no_metadata_t meta,
                    out egress_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
        transition select(intrinsic.egress_rid) {
            0: accept;
            default: copy;
        }
    }

    state copy {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.ipv4);
        packet.extract(hdr.udp);
        transition accept;
    }
}

control SwitchEgress(inout headers_t hdr, inout no_metadata_t meta, in egress_intrinsic_metadata_t intrinsic,
               in egress_intrinsic_metadata_from_parser_t from_parser,
               inout egress_intrinsic_metadata_for_deparser_t for_deparser,
               inout egress_intrinsic_metadata_for_output_port_t for_port) {
    Copies() copies;
    apply { copies.apply(hdr, intrinsic.egress_rid); }
}

control EgressDeparser(packet_out packet, inout headers_t hdr, in no_metadata_t meta,
                       in egress_intrinsic_metadata_for_deparser_t for_deparser) {
    Checksum() checksum;
    apply {
        hdr.ipv4.checksum = checksum.update(IPV4_CHECKSUM_FIELDS(hdr.ipv4));
        packet.emit(hdr.ethernet);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.udp);
    }
}

Pipeline(IngressParser(), SwitchIngress(), IngressDeparser(), EgressParser(), SwitchEgress(), EgressDeparser()) pipe;
Switch(pipe) main;
