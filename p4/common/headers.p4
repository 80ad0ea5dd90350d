// Packet headers, and what the stages of the pipeline tell each other.

typedef bit<48> mac_t;
typedef bit<9> port_t;
typedef bit<32> word_t;
typedef bit<16> half_t;
typedef bit<8> flag_t;
typedef bit<(LOG_BITS + RING_BITS)> slot_t;

// A register cell of two words: a number, and the epoch or instance that it belongs to.
struct pair_t {
    word_t tag;
    word_t number;
}

header ethernet_h {
    mac_t destination;
    mac_t source;
    bit<16> ether_type;
}

header arp_h {
    bit<48> address_formats;
    bit<16> operation;
    mac_t sender_mac;
    bit<32> sender_ip;
    mac_t target_mac;
    bit<32> target_ip;
}

header ipv4_h {
    bit<8> version_and_size;
    bit<8> service;
    bit<16> length;
    bit<16> identification;
    bit<16> fragment;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
}

#define IPV4_CHECKSUM_FIELDS(ip) \
    { ip.version_and_size, ip.service, ip.length, ip.identification, ip.fragment, ip.ttl, \
      ip.protocol, ip.source, ip.destination }

header udp_h {
    bit<16> source;
    bit<16> destination;
    bit<16> length;
    bit<16> checksum;
}

header paxos_h {
    bit<8> version;
    bit<8> message;
    bit<8> flags;
    bit<8> sender;
    bit<32> cluster;
    bit<32> epoch;
    bit<16> log;
    bit<16> length;
    bit<32> inst;
    bit<32> round;
    bit<32> vround;
    bit<32> lap;
    bit<32> token;
    bit<32> nonce;
    bit<32> promise;
}

// A register gives one word to each packet, so each word of the value has its own.
#define FOR_EACH_WORD(DO) \
    DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7) DO(8) DO(9) DO(10) DO(11) \
    DO(12) DO(13) DO(14) DO(15) DO(16) DO(17) DO(18) DO(19) DO(20) DO(21) DO(22) DO(23)

#define WORD_FIELD(n) word_t word##n;
header value_h {
    FOR_EACH_WORD(WORD_FIELD)
}

struct headers_t {
    ethernet_h ethernet;
    arp_h arp;
    ipv4_h ipv4;
    udp_h udp;
    paxos_h paxos;
    value_h value;
}

// Each role's task is the type of the message if it is for that role, else NOTHING.
struct acceptor_metadata_t {
    bit<8> task;
    slot_t slot;
    word_t tag;
    flag_t admitted;
    flag_t in_epoch;
    flag_t lap_rose;
    flag_t lap_reached;
    flag_t trim_rose;
    word_t past_trim;
    flag_t log_allows;
    flag_t accepted;
    word_t slot_promise;
    // A whole word, because it is an input of the value's registers.
    word_t new_vote;
    flag_t voted;
}

struct leader_metadata_t {
    bit<8> task;
    bit<8> epoch_order;
    flag_t rearmed;
    flag_t in_round;
    flag_t armed;
    word_t epoch;
    word_t round;
    word_t window_end;
    word_t next;
    word_t room;
}

struct router_metadata_t {
    bit<8> task;
    word_t route;
    flag_t diverted;
}

struct metadata_t {
    acceptor_metadata_t acceptor;
    leader_metadata_t leader;
    router_metadata_t router;
    bit<8> sender;
    port_t return_port;
    bool readdressed;
}
