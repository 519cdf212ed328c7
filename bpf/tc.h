/* The tc program, at the ingress of every interface: host traffic, and whatever XDP passes on or never sees.
 */
#pragma once
#include "ingress.h"
#include "parse.h"
#include "tc_send.h"

/* Enough for the tags, an IP header with options, and the TCP checksum. */
#define HEADERS 128

/* A frame on a peer link that XDP did not hand over: a control packet, or a probe that XDP could not answer.
 */
INLINE int tc_peer_control(struct __sk_buff *skb, struct state *state)
{
    struct ethhdr *ethernet = skb_start(skb);
    struct peer_header *header = (void *)(ethernet + 1);

    if ((void *)(header + 1) > skb_end(skb) || ethernet->h_proto != bpf_htons(ETH_P_PEER_LINK) ||
        header->version_and_kind != (PEER_LINK_VERSION << 4 | KIND_PROBE))
        return TC_ACT_OK;
    write_echo(ethernet, header, state->system);
    count(EVENT_PROBE_ANSWERED);
    return bpf_redirect(skb->ifindex, 0);
}

/* Leaves the carried frame as if it had just been received. */
__noinline int tc_open_envelope(struct __sk_buff *skb, struct envelope *envelope)
{
    struct {
        __u8 destination[ETH_ALEN];
        __u8 source[ETH_ALEN];
        __be16 ether_type;
        __u8 header[sizeof(struct peer_header)];
        struct ethhdr carried;
        struct vlan_tag tag;
    } bytes;

    if (!envelope || bpf_skb_vlan_pop(skb) || bpf_skb_load_bytes(skb, 0, &bytes, sizeof(bytes)))
        return false;
    __builtin_memcpy(&envelope->destination, bytes.destination, ETH_ALEN);
    __builtin_memcpy(&envelope->source, bytes.source, ETH_ALEN);
    __builtin_memcpy(&envelope->header, bytes.header, sizeof(bytes.header));

    bool tagged = bytes.carried.h_proto == bpf_htons(ETH_P_8021Q);

    if (tagged)
        bytes.carried.h_proto = bytes.tag.ether_type;
    return !bpf_skb_adjust_room(skb, -ENVELOPE_LENGTH - (tagged ? TAG_LENGTH : 0), BPF_ADJ_ROOM_MAC, 0) &&
           !bpf_skb_store_bytes(skb, 0, &bytes.carried, ETH_HLEN, 0) &&
           !(tagged && bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), bpf_ntohs(bytes.tag.tci)));
}

__noinline int tc_parse(struct __sk_buff *skb, struct frame *frame)
{
    __u32 wanted = skb->len < HEADERS ? skb->len : HEADERS;

    /* Pulling copies the head of a cloned skb, so a TCP segment whose headers are there is left alone. */
    if (!frame || (skb_end(skb) - skb_start(skb) < (skb->gso_size ? ETH_ZLEN - 6 : wanted) &&
                   bpf_skb_pull_data(skb, wanted)))
        return false;
    frame->length = skb->len + (skb->vlan_present ? TAG_LENGTH : 0);
    return parse((struct cursor){skb_start(skb), skb_end(skb)}, frame,
                 skb->vlan_present ? skb->vlan_proto : 0, skb->vlan_tci);
}

__noinline int tc_decide(struct frame *frame, const struct envelope *envelope, struct hop *hop)
{
    struct state *state = array_entry(&xlag_state, 0);

    if (!state || !frame || !hop)
        return DROP_UNKNOWN_INTERFACE;
    int step = decide(state, frame, envelope, hop);

    return step == STEP_SEND ? choose_interface(state, frame, hop) : step;
}

INLINE int tc_forward(struct __sk_buff *skb, struct state *state, struct frame *frame, struct dress *dress,
                      bool from_peer)
{
    struct hop hop = {0};
    int step = tc_decide(frame, from_peer ? &dress->received : NULL, &hop);

    if (step == STEP_FLOOD || step == STEP_PEER_FLOOD)
        step = plan_flood(frame, step == STEP_PEER_FLOOD ? &dress->received.header : NULL);
    else if (step == STEP_SEND && is_for_every_system(skb, frame, port_at(state, hop.port)))
        step = plan_copies_to_all_systems(frame, hop.port);
    if (step == STEP_FLOOD)
        return tc_flood(skb, dress);
    if (step == STEP_SEND)
        step = tc_dress(skb, frame, &hop, dress);
    return step == STEP_SEND ? (int)bpf_redirect(interface_at(state, hop.interface)->ifindex, 0)
                             : tc_drop(step);
}

SEC("tc")
int xlag_tc(struct __sk_buff *skb)
{
    struct state *state = array_entry(&xlag_state, 0);
    struct counters *counters = array_entry(&xlag_counters, 0);
    struct frame frame = {0};
    struct dress dress = {0};

    if (!state || !counters || !(frame.interface = find_interface(state, skb->ifindex)))
        return tc_drop(DROP_UNKNOWN_INTERFACE);
    struct port *port = port_at(state, interface_at(state, frame.interface)->port);
    bool from_peer = port->peer_link;

    if (from_peer && skb->protocol != bpf_htons(ETH_P_HANDOVER))
        return tc_peer_control(skb, state);
    if ((from_peer && !tc_open_envelope(skb, &dress.received)) || !tc_parse(skb, &frame))
        return tc_drop(DROP_MALFORMED);
    if (!from_peer && is_link_local(frame.destination, frame.ether_type))
        return TC_ACT_OK;
    count_in(counters, frame.interface, frame.length + (from_peer ? envelope_length(state) : 0));
    if (port->anycast_mac && !speak_as_anycast(skb, &frame, port))
        return tc_drop(DROP_REWRITE_FAILED);
    dress.tagged = frame.tagged;
    return tc_forward(skb, state, &frame, &dress, from_peer);
}
