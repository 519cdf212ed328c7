/* What the decisions know of a frame, and what they answer. They never touch its bytes. */
#pragma once
#include "base.h"

#define ETH_P_MSLACP 0x88b5
#define ETH_P_PEER_LINK 0x88b6
#define ETH_P_DRCP 0x8952
/* As load_mac reads it, the first octet lowest. */
#define MSLACP_GROUP 0x47414c534d03ULL
#define VID_MASK 0xfff
#define PRIORITY_SHIFT 13

struct vlan_tag {
    __be16 tci;
    __be16 ether_type;
};

#define TAG_LENGTH ((int)sizeof(struct vlan_tag))

struct frame {
    __u64 destination;
    __u64 source;
    __u32 hash;
    __u32 i_sid;
    /* Without any encapsulation. */
    __u32 length;
    /* Of the first tag of the kind that is not switched: an S-tag, or a C-tag where S-tags are switched. */
    __u16 s_vid;
    /* Of its switched tag, if it is tagged. */
    __u16 tci;
    bool tagged;
    bool unfinished_checksum;
    /* What follows its tags. */
    __be16 ether_type;

    __u16 interface;
    __u16 vlan;
    /* The id of the multi-chassis LAG on which it entered the portal. */
    __u16 origin;
    /* The port by which it entered the bridged network, if that happened on this system. */
    __u16 entry;
    /* Only for an untagged BPDU, whose `vlan` is 0: the VLAN field of its envelopes. */
    __u16 bpdu;
    /* The VID of a C-tag that is outermost once the switched tag is off, or 0. */
    __u16 next_c_vid;
};

/* How far a frame may still travel. Each hop lowers it, so no frame can circle. */
enum reach {
    REACH_ANY,
    /* Through this system's gateway alone. */
    REACH_GATEWAY,
    /* Out of a local member. */
    REACH_DOWN,
};

/* Where a frame goes next: first a port or a peer, then the interface that serves it. */
struct hop {
    __u16 port;
    __u16 peer;
    __u16 interface;
    __u16 target;
    __u32 mask;
    __u8 reach;
    __u8 kind;
    bool tagged;
    /* It relays a message for a daemon, whose socket takes no UDP envelope. */
    bool message;
};

/* A decision is one of these, or the counter of the reason to drop. */
enum step {
    STEP_SEND = -1,
    STEP_FLOOD = -2,
    /* Flood as the peer's header says. */
    STEP_PEER_FLOOD = -3,
    /* Look the destination up. */
    STEP_BRIDGE = -4,
    /* On a peer link: leave it to the daemon, answer the probe, or forward the frame that it carries. */
    STEP_CONTROL = -5,
    STEP_ECHO = -6,
    STEP_OPEN = -7,
};
