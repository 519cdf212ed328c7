/* Turns an skb into what the decisions need. */
#pragma once
#include "../base/counters.h"
#include "../base/parse.h"
#include "../switching/peer_link.h"
#include "skb.h"

#define SHORTEST_TCP_HEADERS 54

/* Reads a frame on a peer link, and answers as sort_peer_frame does. Only STEP_ECHO changes the frame. */
__noinline int tc_read_envelope(struct __sk_buff *skb, struct envelope *envelope)
{
    if (!envelope ||
        (skb_start(skb) + ENVELOPE_LENGTH > skb_end(skb) && bpf_skb_pull_data(skb, ENVELOPE_LENGTH)))
        return DROP_MALFORMED;
    struct ethhdr *ethernet = skb_start(skb);
    struct peer_header *header = (void *)(ethernet + 1);

    if ((void *)(header + 1) > skb_end(skb))
        return DROP_MALFORMED;
    if (skb->vlan_present && skb->vlan_proto != bpf_htons(ETH_P_8021Q))
        return DROP_NOT_ENCAPSULATED;
    envelope->destination = load_mac(ethernet->h_dest);
    envelope->source = load_mac(ethernet->h_source);
    envelope->header = *header;

    int step = sort_peer_frame(ethernet->h_proto, skb->vlan_present ? skb->vlan_tci & VID_MASK : 0, envelope);

    if (step == STEP_ECHO)
        write_echo(ethernet, header, state.system);
    return step;
}

/*
 * tc shortens only packets that the kernel takes for IP. The kernel reads the EtherType afresh when it lifts
 * a tag out of the bytes, so one is pushed into them and taken out again.
 */
INLINE bool present_as_ip(struct __sk_buff *skb)
{
    __be16 ip = bpf_htons(ETH_P_IP), tag = bpf_htons(ETH_P_8021Q);

    return !bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &ip, sizeof(ip), 0) &&
           (skb->vlan_present || !bpf_skb_vlan_push(skb, tag, 0)) && !bpf_skb_vlan_push(skb, tag, 0) &&
           !bpf_skb_vlan_pop(skb) && !bpf_skb_vlan_pop(skb);
}

/* Leaves the carried frame as if it had just been received. */
__noinline int tc_open_envelope(struct __sk_buff *skb)
{
    struct {
        struct ethhdr ethernet;
        struct vlan_tag tag;
    } carried;

    if (bpf_skb_load_bytes(skb, ENVELOPE_LENGTH, &carried, sizeof(carried)) || !present_as_ip(skb))
        return false;
    bool tagged = carried.ethernet.h_proto == bpf_htons(ETH_P_8021Q);

    if (tagged)
        carried.ethernet.h_proto = carried.tag.ether_type;
    return !bpf_skb_adjust_room(skb, -ENVELOPE_LENGTH - (tagged ? TAG_LENGTH : 0), BPF_ADJ_ROOM_MAC, 0) &&
           !bpf_skb_store_bytes(skb, 0, &carried.ethernet, ETH_HLEN, 0) &&
           !(tagged && bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), bpf_ntohs(carried.tag.tci)));
}

__noinline int tc_parse(struct __sk_buff *skb, struct frame *frame)
{
    __u32 wanted = skb->len < HEADERS ? skb->len : HEADERS;

    /* Pulling copies the head of a cloned skb, so a TCP segment whose headers are there is left alone. */
    if (!frame || (skb_end(skb) - skb_start(skb) < (skb->gso_size ? SHORTEST_TCP_HEADERS : wanted) &&
                   bpf_skb_pull_data(skb, wanted)))
        return false;
    frame->length = skb->len + (skb->vlan_present ? TAG_LENGTH : 0);
    return parse((struct cursor){skb_start(skb), skb_end(skb)}, frame,
                 skb->vlan_present ? skb->vlan_proto : 0, skb->vlan_tci);
}
