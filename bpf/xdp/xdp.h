/* The XDP program. It forwards what it can, and passes the rest, untouched, to the tc program. */
#pragma once
#include "express.h"

/* Beside the XDP verdicts: the envelope is off, and the carried frame is to be forwarded. */
#define OPENED (-2)
/* The frame is network traffic on a shared peer link. */
#define SWITCHED (-3)

INLINE int answer_probe(struct xdp_md *context, __u32 slot, struct ethhdr *ethernet, __be16 *type,
                        const struct envelope *envelope)
{
    if (bpf_xdp_get_buff_len(context) > interface_at(slot)->longest_xdp_frame)
        return XDP_PASS;
    write_echo(ethernet, type, envelope);
    count(EVENT_PROBE_ANSWERED);
    observe_leaving(context, slot);
    return XDP_TX;
}

/* For a frame from a port that is a peer link. Returns a verdict, OPENED or SWITCHED. */
__noinline int open_envelope(struct xdp_md *context, __u32 slot, struct envelope *envelope)
{
    struct ethhdr *ethernet = xdp_start(context);
    __be16 *type = (void *)ethernet + 2 * ETH_ALEN;
    __u16 vlan = 0;

    if (!envelope || (void *)(type + 2) > xdp_end(context))
        return xdp_drop(DROP_MALFORMED);
    if (!is_from_peer_link(port_at(interface_at(slot)->port), type[0], bpf_ntohs(type[1])))
        return SWITCHED;
    if ((void *)ethernet + ENVELOPE_LENGTH + TAG_LENGTH > xdp_end(context))
        return xdp_drop(DROP_MALFORMED);
    bool tagged = *type == bpf_htons(ETH_P_8021Q);

    if (tagged) {
        vlan = bpf_ntohs(type[1]) & VID_MASK;
        type += 2;
    }
    __be16 ether_type = read_envelope(ethernet, type, xdp_end(context), envelope);

    envelope->length = envelope_length(tagged, envelope->udp);
    mark_sender(envelope->source, interface_at(slot)->port);

    int step = sort_peer_frame(ether_type, vlan, envelope);

    if (unlikely(step != STEP_OPEN)) {
        if (step == STEP_ECHO)
            return answer_probe(context, slot, ethernet, type, envelope);
        return step == STEP_CONTROL ? XDP_PASS : xdp_drop(step);
    }
    return bpf_xdp_adjust_head(context, envelope->length) ? xdp_drop(DROP_MALFORMED) : OPENED;
}

/* A frame from a peer gets back its envelope, which still lies in front, so tc sees it as it was on the wire.
 */
INLINE int pass_to_tc(struct xdp_md *context, struct counters *counters, const struct envelope *envelope)
{
    counters->named[EVENT_PASSED_TO_TC]++;
    return envelope && bpf_xdp_adjust_head(context, -envelope->length) ? xdp_drop(DROP_REWRITE_FAILED)
                                                                       : XDP_PASS;
}

/* For a frame that the driver has handed over in a shape that only tc can deal with. */
INLINE int detour(__u32 slot, enum detour why)
{
    count_detour(slot, why);
    count(EVENT_PASSED_TO_TC);
    return XDP_PASS;
}

/* For a frame that is longer than its way out takes from XDP. tc drops one that is longer than the MTU too.
 */
__noinline int pass_long_frame(__u32 slot, __u32 length)
{
    struct interface *interface = interface_at(slot);

    if (interface->flags & INTERFACE_XDP_EGRESS && length <= interface->longest_frame)
        count_detour(slot, DETOUR_TOO_LONG);
    return XDP_PASS;
}

/* Returns XDP_PASS, with the frame untouched, if it is for tc. */
INLINE int xdp_forward(struct xdp_md *context, struct counters *counters, struct frame *frame,
                       const struct envelope *envelope)
{
    struct hop hop = {0};
    int step = decide(frame, envelope, &hop);

    if (unlikely(is_policed(frame, step, envelope)))
        step = xdp_police(frame, step);
    if (unlikely(step == STEP_FLOOD || step == STEP_PEER_FLOOD))
        return XDP_PASS;
    if (unlikely(step != STEP_SEND))
        return xdp_drop(step);
    if (port_at(hop.port)->kind == PORT_HOST) {
        if (!deputy_of(hop.port))
            offer_to_router(context, (struct handover){.hash = frame->hash,
                                                       .length = frame->length,
                                                       .interface = frame->interface,
                                                       .host = hop.port,
                                                       .envelope_length = envelope ? envelope->length : 0,
                                                       .tagged = frame->tagged});
        return XDP_PASS;
    }
    if (unlikely(!xdp_can_send(frame, &hop)))
        return pass_long_frame(hop.interface, length_on_wire(frame, &hop));
    return xdp_send(context, counters, frame, &hop, envelope);
}

/* The general path: any frame, with a reason for every drop. */
INLINE int xdp_switch(struct xdp_md *context)
{
    __u32 slot = find_interface(context->ingress_ifindex);

    if (!slot)
        return xdp_drop(DROP_UNKNOWN_INTERFACE);
    struct interface *interface = interface_at(slot);
    __u32 length = xdp_length(context, interface);

    if (!length)
        return detour(slot, DETOUR_SPLIT_HEADERS);
    if (!has_headroom(context))
        return detour(slot, DETOUR_NO_HEADROOM);
    struct envelope opened = {0}, *envelope = NULL;

    if (port_at(interface->port)->peer_link) {
        int verdict = open_envelope(context, slot, &opened);

        if (verdict == OPENED)
            envelope = &opened;
        else if (verdict != SWITCHED)
            return verdict;
    }
    struct counters *counters = array_entry(&xlag_counters, 0);
    struct frame frame = {.interface = slot, .length = envelope ? length - opened.length : length};

    if (!counters || !xdp_parse(context, 0, &frame))
        return xdp_drop(DROP_MALFORMED);
    if (!envelope && is_link_local(frame.destination, frame.ether_type))
        return XDP_PASS;
    /* Only an skb remembers that its checksum is unfinished. */
    if (unlikely(frame.unfinished_checksum && interface->flags & INTERFACE_VETH))
        return pass_to_tc(context, counters, envelope);
    if (unlikely(needs_inspection(&frame, envelope)))
        return pass_to_tc(context, counters, envelope);

    int verdict = xdp_forward(context, counters, &frame, envelope);

    if (unlikely(verdict == XDP_PASS))
        return pass_to_tc(context, counters, envelope);
    count_in(counters, slot, length);
    return verdict;
}

SEC("xdp.frags")
int xlag_xdp(struct xdp_md *context)
{
    /* Only the general path shows what it sends, so it takes every frame while a capture runs. */
    bool captured = unlikely(observers_on()) &&
                    observe_in_xdp(context, find_interface(context->ingress_ifindex), OBSERVE_IN_XDP);
    int verdict = captured ? UNUSUAL : express(context);

    return verdict == UNUSUAL ? xdp_switch(context) : verdict;
}
