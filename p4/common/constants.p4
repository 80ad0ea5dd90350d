// The numbers of the wire format, which a test keeps equal to Go's, and the compile-time shape.

const bit<16> HEADER_SIZE = 44;
const bit<16> VALUE_SIZE = 96;

const bit<8> NOTHING = 0;
const bit<8> REQUEST = 1;
const bit<8> REFUSAL = 2;
const bit<8> ACCEPT = 3;
const bit<8> VOTE = 4;
const bit<8> PREPARE = 5;
const bit<8> LOG_STATE = 6;
const bit<8> PREPARE_SLOT = 7;
const bit<8> SLOT_STATE = 8;
const bit<8> TRIM = 9;
const bit<8> ADMIT = 10;
const bit<8> ARM = 11;
const bit<8> PROBE_LEADER = 12;
const bit<8> LEADER_STATE = 13;
const bit<8> ROUTE = 14;
const bit<8> ROUTE_STATE = 15;

const bit<8> FLAG_FORWARDED = 2;
const bit<8> FLAG_BUSY = 1;
const bit<8> FLAG_VOTED = 1;
const bit<8> FLAG_TRIMMED = 2;
const bit<8> FLAG_AHEAD = 4;
const bit<8> FLAG_ARMED = 1;

// Multicast groups that the set-up creates.
const bit<16> GROUP_ACCEPTORS = 1;
const bit<16> GROUP_REPLICAS = 2;

// A port number is a pipe above a port within the pipe, where this one leads back to ingress.
@noWarn("unused")
const bit<7> RECIRCULATION_PORT = 68;

#if !defined(PARTITIONS) || !defined(RING_BITS)
#error "define PARTITIONS and RING_BITS, as make p4-tofino and make p4-bmv2 do"
#elif PARTITIONS < 1 || PARTITIONS > 64
#error "PARTITIONS must be from 1 to 64"
#endif

const bit<32> RING_SIZE = 32w1 << RING_BITS;
const bit<32> LOGS = PARTITIONS + 1;
const bit<32> SLOTS = LOGS * RING_SIZE;
#define LOG_BITS 7

// Patterns over the distance from one instance to another.
#define WITHIN_RING 32w0 &&& ~(RING_SIZE - 1)
#define NEGATIVE 32w0x80000000 &&& 32w0x80000000

// The set-up names this action, so it fails to load into a program of another shape.
#define NAME_SHAPE(partitions, bits) serve_##partitions##_partitions_##bits##_ring_bits
#define EXPAND_SHAPE(partitions, bits) NAME_SHAPE(partitions, bits)
#define SERVE_THIS_SHAPE EXPAND_SHAPE(PARTITIONS, RING_BITS)
