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

struct gateways {
    /* What the next daemon needs in order to carry on. The programs never read these three. */
    __u64 restored_at;
    __u32 term;
    __u8 remembered;
    /* By the port slot of the host interface. */
    struct gateway ports[PORT_SLOTS];
};

struct gateways gateways SEC(".bss.gateways");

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

/* The source MAC of a packet that is routed out of the host interface. */
INLINE __u64 routed_source(__u64 host)
{
    __u64 anycast_mac = port_at(host)->anycast_mac;

    return anycast_mac && gateway_at(host)->anycast_source ? anycast_mac : port_at(host)->mac;
}
