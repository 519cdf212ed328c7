/* Reads and writes envelopes. */
#pragma once
#include "../base/envelope.h"
#include "../base/lease.h"
#include "../base/parse.h"

INLINE __u8 kind_of(const struct envelope *envelope)
{
    return envelope->header.version_and_kind & 0xf;
}

INLINE int envelope_length(void)
{
    return ENVELOPE_LENGTH + (state.sync_vlan ? TAG_LENGTH : 0);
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

INLINE bool takes_flags(const struct peer_header *probe)
{
    return probe->target & bpf_htons(PROBE_TAKES_FLAGS);
}

/* Turns a probe for this system into its echo, in place. */
INLINE void write_echo(struct ethhdr *ethernet, struct peer_header *header, __u64 system)
{
    store_mac(ethernet->h_dest, load_mac(ethernet->h_source));
    store_mac(ethernet->h_source, system);
    header->version_and_kind = PEER_LINK_VERSION << 4 | KIND_ECHO;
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
    if (kind_of(envelope) != KIND_PROBE)
        return STEP_CONTROL;
    return takes_flags(&envelope->header) || lease_holds() ? STEP_ECHO : DROP_LEASE_EXPIRED;
}
