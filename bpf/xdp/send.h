/* Carries out in XDP what was decided. */
#pragma once
#include "../observe/observers.h"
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
    count_drop(reason);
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
    ethernet->h_proto = framing.tag;
    tag->tci = bpf_htons(tci);
    return true;
}

INLINE bool xdp_can_send(const struct frame *frame, const struct hop *hop)
{
    return length_on_wire(frame, hop) <= interface_at(hop->interface)->longest_xdp_frame;
}

/* Some drivers pad only what the stack sends. A veth has no shortest frame. */
INLINE bool needs_padding(__u64 length, const struct interface *interface)
{
    return unlikely(length < ETH_ZLEN) && !(interface->flags & INTERFACE_VETH);
}

/* Not inlined: the verifier would walk each caller once for each form of envelope. */
__noinline int xdp_encapsulate(struct xdp_md *context, const struct frame *frame, const struct hop *hop,
                               const struct envelope *received)
{
    if (!frame || !hop)
        return false;
    struct wrapping wrapping = {READ_ONCE(state.sync_vlan), goes_by_udp(frame, hop), frame->length,
                                frame->hash};

    if (bpf_xdp_adjust_head(context, -envelope_length(wrapping.sync_vlan, wrapping.udp)))
        return false;
    struct envelope envelope = seal(frame, hop, received);

    return write_envelope(xdp_start(context), xdp_end(context), &envelope, wrapping);
}

INLINE bool xdp_dress(struct xdp_md *context, const struct frame *frame, const struct hop *hop,
                      const struct envelope *received, __u32 length)
{
    if (hop->peer)
        return xdp_encapsulate(context, frame, hop, received);
    return xdp_retag(context, frame->tagged, hop->tagged, outgoing_tci(frame)) &&
           !(needs_padding(length, interface_at(hop->interface)) &&
             bpf_xdp_adjust_tail(context, ETH_ZLEN - length));
}

INLINE int xdp_send(struct xdp_md *context, struct counters *counters, const struct frame *frame,
                    const struct hop *hop, const struct envelope *received)
{
    __u32 length = length_on_wire(frame, hop);

    if (unlikely(!xdp_dress(context, frame, hop, received, length)))
        return xdp_drop(DROP_REWRITE_FAILED);
    count_out(counters, hop->interface, length);
    observe_leaving(context, hop->interface);
    return xdp_redirect(hop->interface);
}
