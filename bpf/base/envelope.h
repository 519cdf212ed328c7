/* The encapsulation on peer links. control/base/wire/peer-link.ts describes its fields. */
#pragma once
#include "frame.h"

#define PEER_LINK_VERSION 1
#define HOP_LIMIT 2
#define FLOOD_WINDOW 32
/* In the header's VLAN field: the frame is a BPDU, padded with a `struct vlan_set`. The first release ignores
 * it. */
#define ENVELOPE_BPDU 0x8000

enum peer_kind {
    KIND_UP,
    KIND_DOWN,
    KIND_UNICAST,
    KIND_FLOOD,
    KIND_FLOOD_LAGS,
    KIND_FLOOD_GATEWAYS,
    /* From here on no frame is carried. */
    KIND_PROBE,
    KIND_ECHO,
    KIND_HOST_SYNC,
    KIND_CHANNEL,
    KIND_TRIAL,
    KIND_TRIAL_ECHO,
    /* In a hop, never on the wire: pass on the header that the frame came with. */
    KIND_RELAY = 0xff,
};

/* In the `target` of probes and echoes. A release that knows none of them echoes them unchanged. */
enum probe_flag {
    /* The prober understands the other two. */
    PROBE_TAKES_FLAGS = 1,
    ECHO_HAS_FLAGS = 2,
    /* The lease has run out, so this system's frames do not prove that it lives. */
    ECHO_REFUSES = 4,
};

struct peer_header {
    __u8 version_and_kind;
    __u8 hops;
    __be16 origin;
    __be16 target;
    __be16 vlan;
    __be32 mask;
};

struct envelope {
    __u64 destination;
    __u64 source;
    struct peer_header header;
    /* Of one that was received: its octets on the wire, and whether they include IP and UDP headers. */
    __u16 length;
    bool udp;
};

#define ENVELOPE_LENGTH ((int)(ETH_HLEN + sizeof(struct peer_header)))
/* What the UDP envelope has in addition, in front of the `struct peer_header`. */
#define UDP_HEADERS 28
#define LONGEST_ENVELOPE (ENVELOPE_LENGTH + TAG_LENGTH + UDP_HEADERS)
