// Only an unfragmented UDP packet of a message's exact size is parsed past its UDP header.

const bit<16> ETHER_TYPE_IPV4 = 0x0800;
const bit<16> ETHER_TYPE_ARP = 0x0806;
const bit<8> IPV4_WITHOUT_OPTIONS = 0x45;
const bit<16> FRAGMENT_BITS = 0x3fff;
const bit<8> PROTOCOL_UDP = 17;
const bit<16> UDP_LENGTH = 8 + HEADER_SIZE + VALUE_SIZE;

parser FrameParser(packet_in packet, out headers_t hdr, out metadata_t meta) {
    state start {
        meta.acceptor = { 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 };
        meta.leader = { 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 };
        meta.router = { 0, 0, 0 };
        meta.sender = 0;
        meta.return_port = 0;
        meta.readdressed = false;
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHER_TYPE_IPV4: ipv4;
            ETHER_TYPE_ARP: arp;
            default: accept;
        }
    }

    state arp {
        packet.extract(hdr.arp);
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.version_and_size, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (IPV4_WITHOUT_OPTIONS, 0 &&& FRAGMENT_BITS, PROTOCOL_UDP): udp;
            default: accept;
        }
    }

    state udp {
        packet.extract(hdr.udp);
        transition select(hdr.udp.length) {
            UDP_LENGTH: message;
            default: accept;
        }
    }

    state message {
        packet.extract(hdr.paxos);
        packet.extract(hdr.value);
        transition accept;
    }
}
