/* The XDP program. It forwards what it can, and passes the rest, untouched, to the tc program. */
#pragma once
#include "route.h"
#include "xdp_send.h"

/* A veth splits no frame into buffers shorter than this. */
#define SHORTEST_BUFFER 1024
/* Beside the XDP verdicts: the envelope is off, and the carried frame is to be forwarded. */
#define OPENED (-1)

/* 0 if the driver has left some of the headers outside the first buffer, where only tc can get at them. */
INLINE __u32 xdp_length(struct xdp_md *context, const struct interface *interface)
{
    __u32 linear = xdp_end(context) - xdp_start(context);

    if (interface->flags & INTERFACE_VETH && linear < SHORTEST_BUFFER)
        return linear;
    __u32 length = bpf_xdp_get_buff_len(context);

    return linear == length || linear >= ENVELOPE_LENGTH + TAG_LENGTH + HEADERS ? length : 0;
}

/* Not inlined: the verifier would walk the rest of the program once for each shape of frame. */
__noinline int xdp_parse(struct xdp_md *context, struct frame *frame)
{
    return frame && parse((struct cursor){xdp_start(context), xdp_end(context)}, frame, 0, 0);
}

INLINE int answer_probe(const struct interface *interface, struct ethhdr *ethernet,
                        struct peer_header *header)
{
    if (!(interface->flags & INTERFACE_XDP_EGRESS))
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

    int step = sort_peer_frame(ether_type, vlan, envelope);

    if (unlikely(step != STEP_OPEN)) {
        if (step == STEP_ECHO)
            return answer_probe(interface_at(slot), ethernet, header);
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
__noinline int xdp_route(struct xdp_md *context, struct frame *frame, __u32 host)
{
    struct counters *counters = array_entry(&xlag_counters, 0);
    struct hop hop = {0};

    if (!counters || !frame)
        return XDP_PASS;
    __u32 next = find_route(context, frame, host);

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

/* Returns XDP_PASS, with the frame untouched, if it is for tc. */
INLINE int xdp_forward(struct xdp_md *context, struct counters *counters, struct frame *frame,
                       const struct envelope *envelope)
{
    struct hop hop = {0};
    int step = decide(frame, envelope, &hop);

    if (unlikely(step == STEP_FLOOD || step == STEP_PEER_FLOOD))
        return XDP_PASS;
    if (unlikely(step != STEP_SEND))
        return xdp_drop(step);
    if (port_at(hop.port)->kind == PORT_HOST)
        return state.route ? xdp_route(context, frame, hop.port) : XDP_PASS;
    step = choose_interface(frame, &hop);
    if (unlikely(step != STEP_SEND))
        return xdp_drop(step);
    return likely(xdp_can_send(frame, &hop)) ? xdp_send(context, counters, frame, &hop, envelope) : XDP_PASS;
}

/* Inlined once for frames from ports and once for frames from peers, so neither pays for the other. */
INLINE int xdp_switch(struct xdp_md *context, __u32 slot, __u32 length, const struct envelope *envelope)
{
    struct counters *counters = array_entry(&xlag_counters, 0);
    __u16 flags = interface_at(slot)->flags;
    struct frame frame = {.interface = slot, .length = envelope ? length - envelope_length() : length};

    if (!counters || !xdp_parse(context, &frame))
        return xdp_drop(DROP_MALFORMED);
    if (!envelope && is_link_local(frame.destination, frame.ether_type))
        return XDP_PASS;
    /* Only an skb remembers that its checksum is unfinished. */
    if (unlikely(frame.unfinished_checksum && flags & INTERFACE_VETH))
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
    __u32 slot = find_interface(context->ingress_ifindex);

    if (unlikely(!slot))
        return xdp_drop(DROP_UNKNOWN_INTERFACE);
    struct interface *interface = interface_at(slot);
    __u32 length = xdp_length(context, interface);

    if (unlikely(!length))
        return XDP_PASS;
    if (!port_at(interface->port)->peer_link)
        return xdp_switch(context, slot, length, NULL);

    struct envelope envelope = {0};
    int verdict = open_envelope(context, slot, &envelope);

    return verdict == OPENED ? xdp_switch(context, slot, length, &envelope) : verdict;
}
