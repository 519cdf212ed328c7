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

INLINE int answer_probe(struct state *state, const struct interface *interface, struct ethhdr *ethernet,
                        struct peer_header *header)
{
    if (!(interface->flags & INTERFACE_XDP_EGRESS))
        return XDP_PASS;
    write_echo(ethernet, header, state->system);
    count(EVENT_PROBE_ANSWERED);
    return XDP_TX;
}

INLINE int open_envelope(struct xdp_md *context, struct state *state, const struct interface *interface,
                         struct envelope *envelope)
{
    struct ethhdr *ethernet = xdp_start(context);
    struct vlan_tag *tag = (void *)(ethernet + 1);
    struct peer_header *header = (void *)(ethernet + 1);
    __u16 vlan = 0;

    if ((void *)ethernet + ENVELOPE_LENGTH + TAG_LENGTH > xdp_end(context))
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

    int step = sort_peer_frame(state, ether_type, vlan, envelope);

    if (unlikely(step != STEP_OPEN)) {
        if (step == STEP_ECHO)
            return answer_probe(state, interface, ethernet, header);
        return step == STEP_CONTROL ? XDP_PASS : xdp_drop(step);
    }
    if (bpf_xdp_adjust_head(context, (void *)(header + 1) - (void *)ethernet))
        return xdp_drop(DROP_MALFORMED);
    return OPENED;
}

/* A frame from a peer gets its envelope back, so that tc sees it as it was on the wire. */
INLINE int pass_to_tc(struct xdp_md *context, const struct state *state, struct counters *counters,
                      const struct envelope *envelope)
{
    counters->named[EVENT_PASSED_TO_TC]++;
    return !envelope || xdp_encapsulate(context, state, envelope) ? XDP_PASS : xdp_drop(DROP_REWRITE_FAILED);
}

/* Returns XDP_PASS, with the frame untouched, if it is for tc. */
INLINE int xdp_forward(struct xdp_md *context, struct state *state, struct counters *counters,
                       struct frame *frame, const struct envelope *envelope)
{
    struct hop hop = {0};
    bool routed = false;
    int step = decide(state, frame, envelope, &hop);

    if (unlikely(step == STEP_FLOOD || step == STEP_PEER_FLOOD))
        return XDP_PASS;
    if (unlikely(step != STEP_SEND))
        return xdp_drop(step);
    if (port_at(state, hop.port)->kind == PORT_HOST) {
        struct route route = {.destination = frame->destination,
                              .length = frame->length,
                              .tagged = frame->tagged,
                              .host = hop.port};
        __u32 next = state->route ? find_route(context, &route) : 0;

        if (!next)
            return XDP_PASS;
        enter_routed(frame, &route);
        hop.port = 0;
        if (toward(state, frame, next, &hop) != STEP_SEND)
            return XDP_PASS;
        routed = true;
    }
    step = choose_interface(state, frame, &hop);
    if (unlikely(step != STEP_SEND))
        return xdp_drop(step);

    struct interface *out = interface_at(state, hop.interface);
    __u32 length = length_on_wire(state, frame, &hop);

    if (unlikely(!xdp_can_send(out, length)))
        return XDP_PASS;
    if (routed) {
        if (!rewrite_routed(xdp_start(context), xdp_end(context), frame))
            return xdp_drop(DROP_REWRITE_FAILED);
        counters->named[EVENT_ROUTED]++;
        /* A peer gets the frame as a host interface sends it. */
        if (hop.peer && frame->tagged) {
            if (!xdp_retag(context, true, false, 0))
                return xdp_drop(DROP_REWRITE_FAILED);
            length -= TAG_LENGTH;
        }
    }
    if (unlikely(!xdp_dress(context, state, frame, &hop, envelope)))
        return xdp_drop(DROP_REWRITE_FAILED);
    count_out(counters, hop.interface, length);
    return bpf_redirect(out->ifindex, 0);
}

/* Inlined once for frames from ports and once for frames from peers, so neither pays for the other. */
INLINE int xdp_switch(struct xdp_md *context, struct state *state, __u32 slot, __u32 length,
                      const struct envelope *envelope)
{
    struct counters *counters = array_entry(&xlag_counters, 0);
    __u16 flags = interface_at(state, slot)->flags;
    struct frame frame = {.interface = slot, .length = envelope ? length - envelope_length(state) : length};

    if (!counters || !xdp_parse(context, &frame))
        return xdp_drop(DROP_MALFORMED);
    if (!envelope && is_link_local(frame.destination, frame.ether_type))
        return XDP_PASS;
    /* Only an skb remembers that its checksum is unfinished. */
    if (unlikely(frame.unfinished_checksum && flags & INTERFACE_VETH))
        return pass_to_tc(context, state, counters, envelope);

    int verdict = xdp_forward(context, state, counters, &frame, envelope);

    if (unlikely(verdict == XDP_PASS))
        return pass_to_tc(context, state, counters, envelope);
    count_in(counters, slot, length);
    return verdict;
}

SEC("xdp.frags")
int xlag_xdp(struct xdp_md *context)
{
    struct state *state = array_entry(&xlag_state, 0);
    __u32 slot = state ? find_interface(state, context->ingress_ifindex) : 0;

    if (unlikely(!state || !slot))
        return xdp_drop(DROP_UNKNOWN_INTERFACE);
    struct interface *interface = interface_at(state, slot);
    __u32 length = xdp_length(context, interface);

    if (unlikely(!length))
        return XDP_PASS;
    if (!port_at(state, interface->port)->peer_link)
        return xdp_switch(context, state, slot, length, NULL);

    struct envelope envelope = {0};
    int verdict = open_envelope(context, state, interface, &envelope);

    return verdict == OPENED ? xdp_switch(context, state, slot, length, &envelope) : verdict;
}
