/* Carries out in XDP what was decided. */
#pragma once
#include "flood.h"

/* The kernel clones a frame into one page, whatever its length. */
#define LONGEST_BROADCAST 2048
/* Each interface in the map costs a clone, wanted or not. Beyond this many for each copy, tc is cheaper. */
#define CLONES_PER_COPY 4

INLINE void *xdp_start(const struct xdp_md *context)
{
    return (void *)(long)context->data;
}

INLINE void *xdp_end(const struct xdp_md *context)
{
    return (void *)(long)context->data_end;
}

INLINE int xdp_drop(enum counter reason)
{
    count(reason);
    return XDP_DROP;
}

INLINE bool xdp_retag(struct xdp_md *context, bool was_tagged, bool tagged, __u16 tci)
{
    struct ethhdr *ethernet = xdp_start(context);

    if (!was_tagged && !tagged)
        return true;
    if (was_tagged != tagged) {
        if ((void *)(ethernet + 1) > xdp_end(context))
            return false;
        __u64 first = *(__u64 *)ethernet;
        __u32 rest = ((__u32 *)ethernet)[2];

        if (bpf_xdp_adjust_head(context, tagged ? -TAG_LENGTH : TAG_LENGTH))
            return false;
        ethernet = xdp_start(context);
        if ((void *)(ethernet + 1) > xdp_end(context))
            return false;
        *(__u64 *)ethernet = first;
        ((__u32 *)ethernet)[2] = rest;
        if (!tagged)
            return true;
    }
    struct vlan_tag *tag = (void *)(ethernet + 1);

    if ((void *)(tag + 1) > xdp_end(context))
        return false;
    ethernet->h_proto = bpf_htons(ETH_P_8021Q);
    tag->tci = bpf_htons(tci);
    return true;
}

INLINE bool xdp_can_send(const struct interface *interface, __u32 length)
{
    return interface->flags & INTERFACE_XDP_EGRESS && length <= interface->longest_xdp_frame;
}

INLINE bool xdp_dress(struct xdp_md *context, struct state *state, const struct frame *frame,
                      const struct hop *hop, const struct envelope *received)
{
    if (!hop->peer)
        return xdp_retag(context, frame->tagged, hop->tagged, outgoing_tci(frame));
    struct envelope envelope = seal(state, frame, hop, received);
    __u16 sync_vlan = READ_ONCE(state->sync_vlan);

    return !bpf_xdp_adjust_head(context, -ENVELOPE_LENGTH - (sync_vlan ? TAG_LENGTH : 0)) &&
           write_envelope(xdp_start(context), xdp_end(context), &envelope, sync_vlan);
}

/* The broadcast bits of this CPU's flood, or 0 unless all its copies are plain ones that XDP can send. */
__noinline int plan_broadcast(void)
{
    struct state *state = array_entry(&xlag_state, 0);
    struct flood *flood = array_entry(&xlag_flood, 0);
    __u32 bits = 0;

    if (!state || !flood || flood->count > BROADCAST_INTERFACES ||
        flood->count * CLONES_PER_COPY < state->broadcast_count)
        return 0;
    __u32 length = flood->frame.length + (flood->frame.tagged ? 0 : TAG_LENGTH);

    for (__u32 index = 0; index < BROADCAST_INTERFACES && index < flood->count; index++) {
        struct hop *hop = &flood->hops[index];
        struct interface *interface = interface_at(state, hop->interface);

        if (hop->peer || !interface->broadcast_bit || !xdp_can_send(interface, length))
            return 0;
        bits |= interface->broadcast_bit;
    }
    return bits;
}

/*
 * Clones are tagged, and in place of the tag's EtherType they carry the bits of the interfaces that are to
 * send them. That needs no XDP metadata, which some kernels and drivers lack. XDP_PASS if the flood needs tc.
 */
INLINE int xdp_broadcast(struct xdp_md *context, const struct frame *frame)
{
    if (frame->length > LONGEST_BROADCAST || xdp_start(context) + frame->length > xdp_end(context))
        return XDP_PASS;
    __u16 bits = plan_broadcast();

    if (!bits)
        return XDP_PASS;
    if (!xdp_retag(context, frame->tagged, true, outgoing_tci(frame)))
        return xdp_drop(DROP_REWRITE_FAILED);
    struct ethhdr *ethernet = xdp_start(context);

    if ((void *)(ethernet + 1) > xdp_end(context))
        return xdp_drop(DROP_REWRITE_FAILED);
    ethernet->h_proto = bits;
    count(EVENT_FLOODED);
    return bpf_redirect_map(&xlag_broadcast, 0, BPF_F_BROADCAST | BPF_F_EXCLUDE_INGRESS);
}

/* Runs on each clone of a broadcast, on its way out. */
SEC("xdp.frags/devmap")
int xlag_clone(struct xdp_md *context)
{
    struct state *state = array_entry(&xlag_state, 0);
    struct counters *counters = array_entry(&xlag_counters, 0);
    struct ethhdr *ethernet = xdp_start(context);
    struct vlan_tag *tag = (void *)(ethernet + 1);

    if (!state || !counters || (void *)(tag + 1) > xdp_end(context))
        return xdp_drop(DROP_MALFORMED);
    __u32 slot = find_interface(state, context->egress_ifindex);
    struct interface *interface = interface_at(state, slot);
    __u16 tci = bpf_ntohs(tag->tci);

    /* Not a loss: this interface was never meant to get a copy. */
    if (!(ethernet->h_proto & interface->broadcast_bit))
        return XDP_DROP;
    if (!xdp_retag(context, true, (tci & VID_MASK) != port_at(state, interface->port)->native_vlan, tci))
        return xdp_drop(DROP_REWRITE_FAILED);
    count_out(counters, slot, xdp_end(context) - xdp_start(context));
    return XDP_PASS;
}
