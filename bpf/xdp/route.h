/* Sends a routed packet on its way in XDP. */
#pragma once
#include "../routing/route.h"
#include "send.h"

__noinline int xdp_send_routed(struct xdp_md *context, struct frame *frame)
{
    struct counters *counters = array_entry(&xlag_counters, 0);
    struct hop hop = {0};

    if (!counters || !frame)
        return XDP_PASS;
    __u32 next = port_of_next_hop(frame);

    if (!next || toward(frame, next, &hop) != STEP_SEND)
        return XDP_PASS;
    int step = choose_interface(frame, &hop);

    if (unlikely(step != STEP_SEND))
        return xdp_drop(step);
    if (unlikely(!xdp_can_send(frame, &hop)))
        return XDP_PASS;
    if (!rewrite_routed(xdp_start(context), xdp_end(context), frame))
        return xdp_drop(DROP_REWRITE_FAILED);
    counters->named[EVENT_ROUTED]++;
    /* A peer gets the frame as a host interface sends it. */
    if (hop.peer && frame->tagged) {
        if (!xdp_retag(context, true, false, 0))
            return xdp_drop(DROP_REWRITE_FAILED);
        frame->length -= TAG_LENGTH;
    }
    return xdp_send(context, counters, frame, &hop, NULL);
}

/*
 * Returns XDP_PASS, with the frame untouched, if it is for tc. The two halves are called one after the other
 * because their stacks would not fit together in the verifier's 512 octets.
 */
INLINE int xdp_route(struct xdp_md *context, struct frame *frame, __u32 host)
{
    return find_route(context, frame, host) ? xdp_send_routed(context, frame) : XDP_PASS;
}
