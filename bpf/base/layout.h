/*
 * Everything that the programs share with the daemon. The daemon reads these layouts and constants from the
 * object's BTF, so this file is their only definition. A released layout never changes: see
 * control/kernel/dataplane/pinned-maps.ts.
 */
#pragma once
#include <linux/types.h>

enum constant {
    CONVERSATIONS = 4096,
    VLANS = 4096,
    LAG_IDS = 16384,
    /* Slot 0 of the interfaces, ports and tables means "none". */
    INTERFACE_SLOTS = 512,
    INTERFACE_PROBES = 16,
    INTERFACE_STRIDE = 163,
    PORT_SLOTS = 1024,
    TABLE_SLOTS = 320,
    FLOOD_COPIES = 640,
    FLOOD_BANKS = 4,
    FDB_FEWEST_BUCKETS = 1024,
    FDB_MOST_BUCKETS = 131072,
    FDB_BUCKET_SIZE = 4,
    ROUTE_PAGES = 64,
    ROUTES_PER_PAGE = 256,
    /* A change to the kernel's routing concerns one scope: all flows, or those with some hash. */
    ROUTE_SCOPES = 1024,
    SCOPE_EVERYTHING = 0,

    /* In a link table: the rest is a peer's port slot, not an interface slot. */
    LINK_PEER = 0x8000,
    /* In a gateway table, whose other entries are a peer's port slot or 0. */
    GATEWAY_HERE = 0x8000,

    /* Room for the counters that come after the first COUNTERS. */
    LATER_COUNTERS = 64,
    TAP_PAYLOAD = 128,
};

enum interface_flag {
    INTERFACE_RECEIVES = 1,
    /* The device takes frames that XDP redirects to it. */
    INTERFACE_XDP_EGRESS = 2,
    /* Its sender may leave a checksum for hardware to finish, and it fills a frame's first buffer. */
    INTERFACE_VETH = 4,
};

/* Lives at slot (ifindex + n * INTERFACE_STRIDE) % INTERFACE_SLOTS, for some n below INTERFACE_PROBES. */
struct interface {
    __u32 ifindex;
    __u16 port;
    __u16 flags;
    __u16 longest_frame;
    /* 0 without INTERFACE_XDP_EGRESS. */
    __u16 longest_xdp_frame;
} __attribute__((aligned(16)));

enum algorithm {
    ALGORITHM_FLOW_HASH,
    /* Where S-tags are switched, the daemon swaps these two: the first always reads the switched tag. */
    ALGORITHM_C_VID,
    ALGORITHM_S_VID,
    ALGORITHM_I_SID,
};

struct classifier {
    __u16 algorithm;
    /* The number of its service map, or 0. */
    __u16 service_map;
    __u32 seed;
} __attribute__((aligned(8)));

struct service_key {
    __u32 service_map;
    __u32 service;
};

enum port_kind {
    PORT_NONE,
    PORT_SINGLE,
    PORT_HOST,
    PORT_LAG,
    PORT_PEER,
};

/* In a port's `peer_link`, which is 0 for any other port. */
enum peer_link_use {
    PEER_LINK_ONLY = 1,
    /* Frames without the sync VLAN's tag are switched as on any port. */
    PEER_LINK_SHARED,
};

/* MAC addresses are the six octets as they lie in memory, in the low bits of a __u64. */
struct port {
    __u8 kind;
    __u8 peer_link;
    __u8 discard_wrong;
    __u8 has_gateway;
    __u16 native_vlan;
    __u16 lag_id;
    /* Single and host: its interface, or 0 while closed. LAG: its tables. Peer: the port that leads there. */
    __u16 next;
    /* Host: the interface that the user sees. */
    __u32 host_ifindex;
    struct classifier classifier;
    struct classifier gateway_classifier;
    /* Host and peer. */
    __u64 mac;
    __u64 anycast_mac;
} __attribute__((aligned(64)));

/* A frame reads one entry for each choice, so the tables can change in place under traffic. */
struct tables {
    __u16 links[CONVERSATIONS];
    __u16 local_links[CONVERSATIONS];
    __u16 gateways[CONVERSATIONS];
};

/* A local port, or a peer with the header fields of its copy. */
struct flood_copy {
    __u16 port;
    __u16 target;
    __u32 mask;
    __u8 kind;
};

struct flood_plan {
    __u32 count;
    struct flood_copy copies[FLOOD_COPIES];
};

/* Its first two fields stay where they are in every version: any daemon can tell an abandoned program. */
struct state {
    __u64 system;
    /* CLOCK_MONOTONIC, in nanoseconds. */
    __u64 lease_until;
    __u32 fdb_seed;
    /* A power of two. A table of N buckets starts at bucket N of the map, so the next is built beside it. */
    __u32 fdb_buckets;
    /* The plan in force is flood_plans[flood_generation % FLOOD_BANKS]. */
    __u32 flood_generation;
    __u16 sync_vlan;
    __u8 gateway_style;
    __u8 carry_network;
    /* Only an earlier release's programs read this, and then route past the firewall. */
    __u8 route;
    struct interface interfaces[INTERFACE_SLOTS];
    struct port ports[PORT_SLOTS];
    __u16 lag_ports[LAG_IDS];
    /* When each scope last changed, on the lease's clock. */
    __u64 route_changes[ROUTE_SCOPES];
    struct flood_plan flood_plans[FLOOD_BANKS];
    __u8 vlans[PORT_SLOTS][VLANS / 8];
};

/* The form of frames on the wire. */
struct framing {
    /* The EtherType of the switched tag. */
    __be16 tag;
    /* The longest frame that goes to a peer in a UDP envelope, or 0. */
    __u16 udp_room;
};

/*
 * An FDB entry is one __u64, so it changes atomically. From the lowest bit: the MAC, two bits of the VLAN's
 * twelve, whether it is in the second of its two buckets, and its value. A bucket is (a hash of the MAC +
 * VLAN) modulo the number of buckets, which stands for the VLAN's other ten bits. Peers' MACs are entries in
 * VLAN 0.
 */
enum fdb_bits {
    FDB_VLAN_SHIFT = 48,
    FDB_CHOICE_SHIFT = 50,
    FDB_VALUE_SHIFT = 51,

    FDB_PORT = PORT_SLOTS - 1,
    FDB_STATIC = 1 << 10,
    /* Set by the programs and cleared by the daemon: seen as a source, and used as a next hop. */
    FDB_HIT = 1 << 11,
    FDB_ROUTED = 1 << 12,
};

struct fdb_bucket {
    __u64 entries[FDB_BUCKET_SIZE];
};

/* All that the kernel's choice of a route may depend on. IPv4 fills the first word of each address. */
struct flow {
    __be32 source[4];
    __be32 destination[4];
    /* IPv4's type of service, or IPv6's traffic class and flow label. */
    __be32 service;
    __be32 ports;
    /* The port slot of the host interface that takes it in. */
    __u16 host;
    __u8 family;
    __u8 protocol;
};

struct next_hop {
    /* The port slot of the host interface that sends to it. */
    __u16 host;
    /* The longest packet that is known to fit. */
    __u16 longest;
    __u8 mac[6];
    __u16 neighbour_scope;
} __attribute__((aligned(4)));

struct cached_route {
    struct flow flow;
    struct next_hop next_hop;
    __u64 asked;
};

_Static_assert(sizeof(struct port) == 64 && sizeof(struct cached_route) == 64, "one cache line each");

struct sighting {
    __u64 mac;
    __u16 vlan;
    __u16 port;
};

/*
 * An address that the anycast host interfaces of several systems have. Its value in the map says whether all
 * do. IPv4 fills the first word alone, and has ARP's EtherType.
 */
struct shared_address {
    __u32 address[4];
    __u16 vlan;
    __u16 ether_type;
};

/* `show counters` takes its names from these. */
enum counter {
    DROP_UNKNOWN_INTERFACE,
    DROP_MALFORMED,
    DROP_PORT_CLOSED,
    DROP_BAD_SOURCE,
    DROP_VLAN,
    DROP_LEASE_EXPIRED,
    DROP_WRONG_CONVERSATION,
    DROP_NO_GATEWAY,
    DROP_WRONG_GATEWAY,
    DROP_NO_LINK,
    DROP_SAME_PORT,
    DROP_NOT_ENCAPSULATED,
    DROP_WRONG_SYNC_VLAN,
    DROP_UNKNOWN_PEER,
    DROP_UNKNOWN_LAG,
    DROP_NO_RELAY,
    DROP_NOWHERE_TO_FLOOD,
    DROP_FLOOD_OVERTAKEN,
    DROP_TOO_BIG,
    DROP_TOO_MANY_TAGS,
    DROP_REWRITE_FAILED,
    DROP_SEND_FAILED,
    DROP_ANYCAST_ELSEWHERE,
    EVENT_CONTROL,
    EVENT_PROBE_ANSWERED,
    EVENT_FLOODED,
    EVENT_PASSED_TO_TC,
    EVENT_ROUTED,
    EVENT_ROUTE_LOOKUP,
    EVENT_LEARNING_LIMITED,
    COUNTERS,
};

/* These go on from `enum counter`, whose map is full. */
enum later_counter {
    DROP_PORT_BLOCKED = COUNTERS,
    DROP_BPDU_GUARD,
    /* In the order of `enum storm_class`. */
    DROP_STORM_BROADCAST,
    DROP_STORM_MULTICAST,
    DROP_STORM_UNKNOWN_UNICAST,
    EVENT_LOOP_PROBE,
    /* In the order of `enum detour`. */
    EVENT_SPLIT_HEADERS,
    EVENT_NO_HEADROOM,
    EVENT_TOO_LONG_FOR_XDP,
};

/* Why a driver made a frame go by tc, on an interface that runs XDP. */
enum detour {
    /* It came in with some of its headers outside the first buffer. */
    DETOUR_SPLIT_HEADERS,
    /* It came in with no room in front for an envelope. */
    DETOUR_NO_HEADROOM,
    /* It fits the MTU of its way out, but the driver takes no frame of that length from XDP. */
    DETOUR_TOO_LONG,
    DETOUR_ROOM = 4,
};

struct detours {
    __u64 interfaces[INTERFACE_SLOTS][DETOUR_ROOM];
};

struct traffic {
    __u64 in_pkts;
    __u64 in_octets;
    __u64 out_pkts;
    __u64 out_octets;
};

struct counters {
    __u64 named[COUNTERS];
    struct traffic interfaces[INTERFACE_SLOTS];
};

enum storm_class {
    STORM_BROADCAST,
    STORM_MULTICAST,
    STORM_UNKNOWN_UNICAST,
    STORM_CLASSES,
};

struct tallies {
    __u64 named[LATER_COUNTERS];
    /* What storm control dropped, by port slot. */
    __u64 storms[PORT_SLOTS][STORM_CLASSES];
};

/* In nanoseconds. The daemon writes what one frame costs, or 0 for no limit. The programs write the rest. */
struct limit {
    __u64 interval;
    __u64 spent_until;
};

struct vlan_set {
    __u64 words[VLANS / 64];
};

struct guard {
    struct limit storms[STORM_CLASSES];
    /* The `spent_until` of the BPDUs that pass a blocked port. */
    __u64 bpdus_in;
    __u64 bpdus_out;
    __u8 blocked;
    __u8 passes_bpdus;
    __u8 bpdu_guard;
    /* The VLAN in which an earlier release is to switch its BPDUs. With 0 they are switched as data here too.
     */
    __u16 bpdu_vlan;
    /* With the native one, and also while it is blocked. */
    struct vlan_set vlans;
} __attribute__((aligned(64)));

struct guards {
    __u8 loop_protection;
    struct guard ports[PORT_SLOTS];
};

enum tap_kind {
    /* A loop probe that names this system or a peer, and one that names another. */
    TAP_PROBE,
    TAP_FOREIGN_PROBE,
    TAP_BPDU,
    TAP_FLOODS,
    TAP_STORM,
    /* A frame of DRCP or MSLACP away from the peer links. `port` is its interface's slot, and `payload` its
     * header. */
    TAP_STRAY,
    TAP_KINDS,
};

/* control/base/model/guards.ts says what each kind means. */
struct tap {
    __u8 kind;
    __u8 length;
    __u16 port;
    __u16 vlan;
    __u8 payload[TAP_PAYLOAD];
} __attribute__((aligned(8)));

/*
 * By the port slots of a peer link and of a peer. The programs set a mark, and the daemon clears it. No link
 * has slot 0, so that row says that any frame was sent, once for each thread of the daemon that wants to
 * know.
 */
struct heard {
    __u8 marks[PORT_SLOTS][PORT_SLOTS];
};

enum observation_kind {
    OBSERVED_IN,
    OBSERVED_OUT,
    OBSERVED_DROP,
};

enum observer_constant {
    /* The first is the daemon's sampler, and the others are captures. */
    OBSERVERS = 4,
    SAMPLER = 0,
    LONGEST_OBSERVED = 16384,
    /* In an observer's `interfaces`: the hook that sees that interface's frames first. */
    OBSERVE_IN_XDP = 1,
    OBSERVE_IN_TC,
};

/* Somebody who wants copies of frames in a ring of their own. */
struct observer {
    /* On the lease's clock. The observer renews it, so one that is killed stops costing anything. */
    __u64 until;
    /* Frames for which the ring had no room. */
    __u64 missed;
    /* The sampler takes a frame if a random 32-bit number is at most this. */
    __u32 chance;
    /* The most octets of a frame, from 1 to LONGEST_OBSERVED. */
    __u16 snap;
    /* It wants the frames that are dropped, and no others. */
    __u8 drops;
    __u8 interfaces[INTERFACE_SLOTS];
};

struct observers {
    /* Read as one word. The programs clear the octet of an observer whose time is up. */
    __u8 on[OBSERVERS];
    struct observer each[OBSERVERS];
};

/* In a ring, `captured` octets of the frame follow it. */
struct observation {
    __u64 time;
    __u32 length;
    __u16 captured;
    __u16 interface;
    /* An skb's outer tag, which is in neither the octets nor the length. Its type is 0 if there is none. */
    __u16 tag_type;
    __u16 tci;
    __u16 kind;
    /* For a drop: its counter. */
    __u16 reason;
};

/* The frame that a CPU is handling, kept as it arrived in case it is dropped. */
struct specimen {
    /* A bit for each observer that wants it then. */
    __u64 if_dropped;
    struct observation observation;
    __u8 frame[LONGEST_OBSERVED];
};

/* What a later daemon needs to adopt the maps. The programs never read it. */
struct interface_label {
    char name[16];
    /* What attaching changed, to be put back. */
    __u32 changes;
};

struct port_label {
    char name[64];
};

struct labels {
    struct interface_label interfaces[INTERFACE_SLOTS];
    struct port_label ports[PORT_SLOTS];
};
