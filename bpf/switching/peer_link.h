/* Reads and writes envelopes. */
#pragma once
#include "../base/envelope.h"
#include "../base/lease.h"
#include "udp_envelope.h"

INLINE __u8 kind_of(const struct envelope *envelope)
{
    return envelope->header.version_and_kind & 0xf;
}

INLINE __u64 envelope_length(__u64 sync_vlan, bool udp)
{
    return ENVELOPE_LENGTH + (sync_vlan ? TAG_LENGTH : 0) + (udp ? UDP_HEADERS : 0);
}

/* Whether a frame of this length goes to a peer in a UDP envelope. */
INLINE bool fits_udp(__u64 carried)
{
    return carried <= READ_ONCE(framing.udp_room);
}

/* Whether a frame that came in by this port with this outermost tag is peer-link traffic. */
INLINE bool is_from_peer_link(const struct port *port, __be16 tag_type, __u16 tci)
{
    return port->peer_link && (unknown(port->peer_link) != PEER_LINK_SHARED ||
                               (tag_type == bpf_htons(ETH_P_8021Q) && (tci & VID_MASK) == state.sync_vlan));
}

/* `received` is the envelope that the frame came in, if it did. */
INLINE struct envelope seal(const struct frame *frame, const struct hop *hop, const struct envelope *received)
{
    if (received && hop->kind == KIND_RELAY) {
        struct envelope relayed = *received;

        relayed.header.hops--;
        return relayed;
    }
    return (struct envelope){
        .destination = port_at(hop->peer)->mac,
        .source = state.system,
        .header.version_and_kind = PEER_LINK_VERSION << 4 | hop->kind,
        .header.hops = HOP_LIMIT,
        .header.origin = bpf_htons(frame->origin),
        .header.target = bpf_htons(hop->target),
        .header.vlan = bpf_htons(frame->vlan | frame->bpdu),
        .header.mask = bpf_htonl(hop->mask),
    };
}

/* What an envelope has around its `struct peer_header`. */
struct wrapping {
    /* The VID of a tag that is to be written, or 0. */
    __u64 sync_vlan;
    bool udp;
    /* For UDP: the carried frame's length and flow hash. */
    __u32 carried;
    __u32 hash;
};

/* The carried frame is already in place behind it. */
INLINE bool write_envelope(void *start, void *end, const struct envelope *envelope, struct wrapping wrapping)
{
    struct ethhdr *ethernet = start;
    __be16 *type = start + 2 * ETH_ALEN;
    __u64 class = 0;

    if (start + ENVELOPE_LENGTH + TAG_LENGTH > end)
        return false;
    store_mac(ethernet->h_dest, envelope->destination);
    store_mac(ethernet->h_source, envelope->source);
    if (wrapping.sync_vlan) {
        class = class_of(start + envelope_length(true, wrapping.udp), end);
        type[0] = bpf_htons(ETH_P_8021Q);
        type[1] = bpf_htons(wrapping.sync_vlan | class >> CLASS_SHIFT << PRIORITY_SHIFT);
        type += 2;
    } else if (wrapping.udp) {
        class = class_of(start + envelope_length(false, true), end);
    }
    if (!wrapping.udp) {
        *type = bpf_htons(ETH_P_PEER_LINK);
        *(struct peer_header *)(type + 1) = envelope->header;
        return true;
    }
    struct udp_headers *headers = (void *)(type + 1);
    struct peer_header *header = (void *)(headers + 1);

    if ((void *)(header + 1) > end)
        return false;
    *type = bpf_htons(ETH_P_IP);
    write_udp_headers(headers, wrapping.carried, wrapping.hash, class);
    *header = envelope->header;
    return true;
}

/*
 * Reads an envelope of either form. `type` points at the EtherType after any tag, and the caller has checked
 * that a `struct peer_header` fits behind it. Returns the EtherType, or ETH_P_PEER_LINK for any envelope.
 */
INLINE __be16 read_envelope(const struct ethhdr *ethernet, const __be16 *type, const void *end,
                            struct envelope *envelope)
{
    const struct udp_headers *headers = (const void *)(type + 1);
    const struct peer_header *header = (const void *)(headers + 1);

    envelope->destination = load_mac(ethernet->h_dest);
    envelope->source = load_mac(ethernet->h_source);
    if (*type == bpf_htons(ETH_P_IP) && (const void *)(header + 1) <= end && is_udp_envelope(headers)) {
        envelope->header = *header;
        envelope->udp = true;
        return bpf_htons(ETH_P_PEER_LINK);
    }
    envelope->header = *(const struct peer_header *)(type + 1);
    return *type;
}

INLINE bool takes_flags(const struct peer_header *probe)
{
    return probe->target & bpf_htons(PROBE_TAKES_FLAGS);
}

/* Turns a probe or a trial for this system into its echo, in place. An echo has the Ethernet envelope. */
INLINE void write_echo(struct ethhdr *ethernet, __be16 *type, const struct envelope *received)
{
    struct peer_header *header = (void *)(type + 1);

    store_mac(ethernet->h_dest, received->source);
    store_mac(ethernet->h_source, state.system);
    *type = bpf_htons(ETH_P_PEER_LINK);
    *header = received->header;
    header->version_and_kind = PEER_LINK_VERSION << 4 | (received->udp ? KIND_TRIAL_ECHO : KIND_ECHO);
    if (takes_flags(header))
        header->target = lease_holds() ? bpf_htons(ECHO_HAS_FLAGS) : bpf_htons(ECHO_HAS_FLAGS | ECHO_REFUSES);
}

/* What to do with a frame on a peer link. `vlan` is that of its tag, or 0. */
INLINE int sort_peer_frame(__be16 ether_type, __u16 vlan, const struct envelope *envelope)
{
    if (unlikely(ether_type != bpf_htons(ETH_P_PEER_LINK))) {
        bool control = ether_type == bpf_htons(ETH_P_MSLACP) || ether_type == bpf_htons(ETH_P_DRCP) ||
                       is_link_local(envelope->destination, ether_type);

        return control ? STEP_CONTROL : DROP_NOT_ENCAPSULATED;
    }
    if (unlikely(vlan != state.sync_vlan))
        return DROP_WRONG_SYNC_VLAN;
    if (unlikely(envelope->header.version_and_kind >> 4 != PEER_LINK_VERSION))
        return DROP_MALFORMED;
    if (likely(kind_of(envelope) < KIND_PROBE) || envelope->destination != state.system)
        return STEP_OPEN;
    if (kind_of(envelope) != (envelope->udp ? KIND_TRIAL : KIND_PROBE))
        return envelope->udp ? DROP_MALFORMED : STEP_CONTROL;
    return takes_flags(&envelope->header) || lease_holds() ? STEP_ECHO : DROP_LEASE_EXPIRED;
}
