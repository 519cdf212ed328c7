/* Carries out in XDP what was decided. */
#pragma once
#include "../base/counters.h"
#include "../switching/egress.h"
#include "frame.h"

/* The device of each interface slot, which spares the kernel a search by ifindex. */
struct {
    __uint(type, BPF_MAP_TYPE_DEVMAP);
    __uint(max_entries, INTERFACE_SLOTS);
    __type(key, __u32);
    __type(value, __u32);
} xlag_devices SEC(".maps");

/* Falls back to the ifindex: the map starts empty, and loses a device that leaves the namespace. */
INLINE int xdp_redirect(__u64 slot)
{
    if (unlikely(bpf_redirect_map(&xlag_devices, slot, 0) != XDP_REDIRECT))
        bpf_redirect(interface_at(slot)->ifindex, 0);
    return XDP_REDIRECT;
}

INLINE int xdp_drop(__u32 reason)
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

INLINE bool xdp_can_send(const struct frame *frame, const struct hop *hop)
{
    return length_on_wire(frame, hop) <= interface_at(hop->interface)->longest_xdp_frame;
}

INLINE bool xdp_encapsulate(struct xdp_md *context, const struct envelope *envelope)
{
    __u16 sync_vlan = READ_ONCE(state.sync_vlan);

    return !bpf_xdp_adjust_head(context, -ENVELOPE_LENGTH - (sync_vlan ? TAG_LENGTH : 0)) &&
           write_envelope(xdp_start(context), xdp_end(context), envelope, sync_vlan);
}

INLINE bool xdp_dress(struct xdp_md *context, const struct frame *frame, const struct hop *hop,
                      const struct envelope *received)
{
    if (!hop->peer)
        return xdp_retag(context, frame->tagged, hop->tagged, outgoing_tci(frame));
    struct envelope envelope = seal(frame, hop, received);

    return xdp_encapsulate(context, &envelope);
}

INLINE int xdp_send(struct xdp_md *context, struct counters *counters, const struct frame *frame,
                    const struct hop *hop, const struct envelope *received)
{
    __u32 length = length_on_wire(frame, hop);

    if (unlikely(!xdp_dress(context, frame, hop, received)))
        return xdp_drop(DROP_REWRITE_FAILED);
    count_out(counters, hop->interface, length);
    return xdp_redirect(hop->interface);
}
