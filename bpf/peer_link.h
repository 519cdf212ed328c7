/* Writes envelopes, and holds what XDP and tc agree on for frames from peers. */
#pragma once
#include "envelope.h"
#include "maps.h"

/*
 * tc can shorten a frame only if it looks like IP, so XDP hands a peer's frame to tc under this EtherType. No
 * frame from the wire can pass for one: XDP drops IP on peer links. The frame is also tagged, because taking
 * a tag off makes the kernel measure the headers again, which it can forget to do after generic XDP.
 */
#define ETH_P_HANDOVER ETH_P_IP
#define HANDOVER_VLAN 1

INLINE __u8 kind_of(const struct envelope *envelope)
{
    return envelope->header.version_and_kind & 0xf;
}

INLINE int envelope_length(const struct state *state)
{
    return ENVELOPE_LENGTH + (state->sync_vlan ? TAG_LENGTH : 0);
}

/* `received` is the envelope that the frame came in, if it did. */
INLINE struct envelope seal(struct state *state, const struct frame *frame, const struct hop *hop,
                            const struct envelope *received)
{
    if (hop->kind == KIND_RELAY) {
        struct envelope relayed = *received;

        relayed.header.hops--;
        return relayed;
    }
    return (struct envelope){
        .destination = port_at(state, hop->peer)->mac,
        .source = state->system,
        .header.version_and_kind = PEER_LINK_VERSION << 4 | hop->kind,
        .header.hops = HOP_LIMIT,
        .header.origin = bpf_htons(frame->origin),
        .header.target = bpf_htons(hop->target),
        .header.vlan = bpf_htons(frame->vlan),
        .header.mask = bpf_htonl(hop->mask),
    };
}

INLINE bool write_envelope(void *start, void *end, const struct envelope *envelope, __u16 sync_vlan)
{
    struct ethhdr *ethernet = start;
    struct vlan_tag *tag = start + ETH_HLEN;

    if (start + ENVELOPE_LENGTH + TAG_LENGTH > end)
        return false;
    store_mac(ethernet->h_dest, envelope->destination);
    store_mac(ethernet->h_source, envelope->source);
    if (sync_vlan) {
        ethernet->h_proto = bpf_htons(ETH_P_8021Q);
        *tag = (struct vlan_tag){bpf_htons(sync_vlan), bpf_htons(ETH_P_PEER_LINK)};
        *(struct peer_header *)(tag + 1) = envelope->header;
    } else {
        ethernet->h_proto = bpf_htons(ETH_P_PEER_LINK);
        *(struct peer_header *)(ethernet + 1) = envelope->header;
    }
    return true;
}

/* Turns a probe for this system into its echo, in place. */
INLINE void write_echo(struct ethhdr *ethernet, struct peer_header *header, __u64 system)
{
    store_mac(ethernet->h_dest, load_mac(ethernet->h_source));
    store_mac(ethernet->h_source, system);
    header->version_and_kind = PEER_LINK_VERSION << 4 | KIND_ECHO;
}

INLINE bool lease_holds(const struct state *state)
{
    return bpf_ktime_get_coarse_ns() < READ_ONCE(state->lease_until);
}
