/* What each anycast host interface does for the portal. control/portal/gateway/routers.ts decides it. */
#pragma once
#include "../base/maps.h"

/* All zero: the interface routes whatever reaches it, under its own MAC. */
struct gateway {
    /* The port slot of the peer that takes the frames to the anycast MAC in this system's place. */
    __u16 deputy;
    /* The deputy also takes the packets that are sent to the interface's own MAC to be routed. */
    __u8 hands_over_transit;
    /* Routed packets leave with the anycast MAC as their source. */
    __u8 anycast_source;
    /* The interface must not answer or advertise for shared addresses. */
    __u8 mute;
    /* Another system can route in this VLAN. */
    __u8 covered;
    /* Written by the programs: the last router advertisement offered a default route. */
    __u8 advertising;
} __attribute__((aligned(8)));

enum owner_constant {
    OWNER_BITS = 11,
    /* An address lies in one of this many places, from the one that its hash names. */
    OWNER_PROBES = 4,
    OWNER_HERE = 0x8000,
};

/* An address that only one router of the portal has. IPv4 is mapped into IPv6. */
struct owner {
    __be32 address[4];
    /* OWNER_HERE, a peer's port slot, or 0 in a free place. */
    __u32 system;
};

struct gateways {
    /* What the next daemon needs in order to carry on. The programs never read these three. */
    __u64 restored_at;
    __u32 term;
    __u8 remembered;
    /* By the port slot of the host interface. */
    struct gateway ports[PORT_SLOTS];
    struct owner owners[(1 << OWNER_BITS) + OWNER_PROBES];
};

struct gateways gateways SEC(".bss.gateways");
/* Keeps the constants in the BTF. */
const volatile enum owner_constant exported_owner_constant;

INLINE struct gateway *gateway_at(__u64 host)
{
    return &gateways.ports[wrap(host, PORT_SLOTS)];
}

/* The deputy's port slot, or 0. A peer that has left the portal stops being one at that moment. */
INLINE __u64 deputy_of(__u64 host)
{
    __u64 deputy = READ_ONCE(gateway_at(host)->deputy);

    return unlikely(deputy) && port_at(deputy)->kind == PORT_PEER ? deputy : 0;
}

/* The `system` of the router that has this address, or 0. gateway-table.ts computes the same hash. */
__noinline int find_owner(__u64 first_half, __u64 second_half)
{
    __u64 folded = first_half ^ second_half;
    __u32 place = (__u32)(folded ^ folded >> 32) * 0x9e3779b1 >> (32 - OWNER_BITS);
    const struct owner *owner = &gateways.owners[wrap(place, 1 << OWNER_BITS)];

#pragma unroll
    for (int probe = 0; probe < OWNER_PROBES; probe++, owner++) {
        __u32 system = READ_ONCE(owner->system);

        if (!system)
            return 0;
        if ((owner->address[2] | (__u64)owner->address[3] << 32) == second_half &&
            (owner->address[0] | (__u64)owner->address[1] << 32) == first_half)
            return system;
    }
    return 0;
}

INLINE __u32 ipv4_owner(__be32 address)
{
    return find_owner(0, bpf_htonl(0xffff) | (__u64)address << 32);
}

INLINE __u32 ipv6_owner(const __be32 *address)
{
    return find_owner(address[0] | (__u64)address[1] << 32, address[2] | (__u64)address[3] << 32);
}

/* The source MAC of a packet that is routed out of the host interface. */
INLINE __u64 routed_source(__u64 host)
{
    __u64 anycast_mac = port_at(host)->anycast_mac;

    return anycast_mac && gateway_at(host)->anycast_source ? anycast_mac : port_at(host)->mac;
}
