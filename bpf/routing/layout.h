/*
 * The mirror of the kernel's routes and neighbours. It is never pinned: each daemon makes its own. The daemon
 * reads these layouts from the object's BTF.
 */
#pragma once
#include "../base/maps.h"

#define AF_INET 2
#define AF_INET6 10

enum mirror_constant {
    MIRROR_WORDS = 1 << 23,
    /* No node or group is longer. */
    LONGEST_BLOCK = 1024,
    TARGETS = 1 << 17,
    LINK_SLOTS = 4096,
    MOST_MEMBERS = 256,
    /* A change concerns one scope: all packets, or those whose destination or next hop has some hash. */
    CHANGE_SCOPES = 1 << 14,
    CHANGE_OF_EVERYTHING = 0,
};

/*
 * A trie takes an address one octet at a time. A reference is a target's number, or that of a node with these
 * fields and its place among the words. A node's first word is its cover: the target of the longest prefix in
 * its parent that contains it. Target 0 means that there is none, and leaves the last cover in force.
 */
enum reference_bits {
    /* The index of the octet that the node looks at. */
    REFERENCE_DEPTH_SHIFT = 23,
    /* A packed node's references have (8 << this) bits. */
    REFERENCE_WIDTH_SHIFT = 27,
    REFERENCE_KIND_SHIFT = 29,
};

enum node_kind {
    NODE_NONE,
    NODE_FULL,
    NODE_PACKED,
    NODE_MATCH,
};

struct full_node {
    __u32 cover;
    __u32 references[256];
};

/* Holds one reference for each run of equal ones. */
struct packed_node {
    __u32 cover;
    /* How many runs start before each word of `starts`, which has a bit for each value of the octet. */
    __u8 earlier[8];
    __u32 starts[8];
    __u32 references[256];
};

/* Compares the first `length` bits at once: for a lone prefix, or to skip octets at which nothing branches.
 */
struct match_node {
    __u32 cover;
    __u32 reference;
    __u64 length;
    __be64 prefix[2];
};

enum target_kind {
    /* The mirror cannot tell. */
    TARGET_ASK,
    /* Only the kernel's stack can deal with the packet. If it is for an address of a link, that is `ifindex`.
     */
    TARGET_STACK,
    /* The destination is itself a neighbour on `ifindex`. */
    TARGET_LINK,
    TARGET_GATEWAY,
    TARGET_GROUP,
    TARGET_NEIGHBOUR,
};

struct target {
    __u8 kind;
    /* The route's, or the highest value if it has none. */
    __u16 mtu;
    __u32 ifindex;
    /* Gateway: the number of its neighbour. Group: the place of its members among the words. */
    __u32 next;
    __u32 members;
    /* Neighbour: 0 while it is unresolved, and the last word of its address. */
    __u64 mac;
    __be32 address;
} __attribute__((aligned(32)));

/* It takes the flows from its `first_hash` up to that of the next. */
struct member {
    __u32 first_hash;
    __u32 neighbour;
};

/* As fib_multipath_hash_policy. The kernel is asked under any other. */
enum hash_policy {
    HASH_ADDRESSES,
    HASH_PORTS,
};

struct link_family {
    /* The root of the routes for packets that come in here, or 0 to ask the kernel. */
    __u32 routes;
    __u32 neighbours;
    __u32 mtu;
    __u32 hash_policy;
};

/* A host interface, at its ifindex modulo LINK_SLOTS. */
struct link {
    __u32 ifindex;
    __u64 mac;
    /* IPv4, then IPv6. */
    struct link_family families[2];
} __attribute__((aligned(64)));

struct progress {
    /* How many notifications the kernel has sent, and how many of them the tables reflect. */
    __u32 announced;
    __u32 mirrored;
    /* A node or target that is freed in one epoch is not used again until the next but one. */
    __u32 epoch;
    /* Set for good before the daemon stops listening. */
    __u32 abandoned;
};

struct mirror {
    struct progress progress;
    /* For each scope: the number of its last notification, and a digest of that if it was a neighbour's. */
    __u32 changes[CHANGE_SCOPES];
    __u64 digests[CHANGE_SCOPES];
    struct link links[LINK_SLOTS];
    struct target targets[TARGETS];
    __u32 words[MIRROR_WORDS + LONGEST_BLOCK] __attribute__((aligned(64)));
};

SHARED_ARRAY(xlag_mirror, struct mirror, 1);

/* Keeps in the BTF the types that no map mentions. */
const volatile struct {
    enum mirror_constant mirror_constant;
    enum reference_bits reference_bits;
    enum node_kind node_kind;
    enum target_kind target_kind;
    struct full_node full_node;
    struct packed_node packed_node;
    struct match_node match_node;
    struct member member;
} exported_mirror_types;
