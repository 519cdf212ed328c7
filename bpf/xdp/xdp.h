/* The XDP program. It forwards what it can, and passes the rest, untouched, to the tc program. */
#pragma once
#include "express.h"

/* Beside the XDP verdicts: the envelope is off, and the carried frame is to be forwarded. */
#define OPENED (-2)

INLINE int answer_probe(struct xdp_md *context, const struct interface *interface, struct ethhdr *ethernet,
                        struct peer_header *header)
{
    if (bpf_xdp_get_buff_len(context) > interface->longest_xdp_frame)
        return XDP_PASS;
    write_echo(ethernet, header, state.system);
    count(EVENT_PROBE_ANSWERED);
    return XDP_TX;
}

__noinline int open_envelope(struct xdp_md *context, __u32 slot, struct envelope *envelope)
{
    struct ethhdr *ethernet = xdp_start(context);
    struct vlan_tag *tag = (void *)(ethernet + 1);
    struct peer_header *header = (void *)(ethernet + 1);
    __u16 vlan = 0;

    if (!envelope || (void *)ethernet + ENVELOPE_LENGTH + TAG_LENGTH > xdp_end(context))
        return xdp_drop(DROP_MALFORMED);
    __be16 ether_type = ethernet->h_proto;

    if (ether_type == bpf_htons(ETH_P_8021Q)) {
        vlan = bpf_ntohs(tag->tci) & VID_MASK;
        ether_type = tag->ether_type;
        header = (void *)(tag + 1);
    }
    envelope->destination = load_mac(ethernet->h_dest);
    envelope->source = load_mac(ethernet->h_source);
    envelope->header = *header;
    mark_sender(envelope->source, interface_at(slot)->port);

    int step = sort_peer_frame(ether_type, vlan, envelope);

    if (unlikely(step != STEP_OPEN)) {
        if (step == STEP_ECHO)
            return answer_probe(context, interface_at(slot), ethernet, header);
        return step == STEP_CONTROL ? XDP_PASS : xdp_drop(step);
    }
    if (bpf_xdp_adjust_head(context, (void *)(header + 1) - (void *)ethernet))
        return xdp_drop(DROP_MALFORMED);
    return OPENED;
}

/* A frame from a peer gets its envelope back, so that tc sees it as it was on the wire. */
INLINE int pass_to_tc(struct xdp_md *context, struct counters *counters, const struct envelope *envelope)
{
    counters->named[EVENT_PASSED_TO_TC]++;
    return !envelope || xdp_encapsulate(context, envelope) ? XDP_PASS : xdp_drop(DROP_REWRITE_FAILED);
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
    if (port_at(hop.port)->kind == PORT_HOST)
        return state.route ? xdp_route(context, frame, hop.port) : XDP_PASS;
    return likely(xdp_can_send(frame, &hop)) ? xdp_send(context, counters, frame, &hop, envelope) : XDP_PASS;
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
        return XDP_PASS;
    struct envelope opened = {0}, *envelope = NULL;

    if (port_at(interface->port)->peer_link) {
        int verdict = open_envelope(context, slot, envelope = &opened);

        if (verdict != OPENED)
            return verdict;
    }
    struct counters *counters = array_entry(&xlag_counters, 0);
    struct frame frame = {.interface = slot, .length = envelope ? length - envelope_length() : length};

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
    int verdict = express(context);

    return verdict == UNUSUAL ? xdp_switch(context) : verdict;
}
