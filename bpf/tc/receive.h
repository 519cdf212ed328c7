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
    __u32 wanted = skb->len < LONGEST_ENVELOPE ? skb->len : LONGEST_ENVELOPE;

    if (!envelope || (skb_end(skb) - skb_start(skb) < wanted && bpf_skb_pull_data(skb, wanted)))
        return DROP_MALFORMED;
    struct ethhdr *ethernet = skb_start(skb);
    __be16 *type = (void *)ethernet + 2 * ETH_ALEN;

    if ((void *)ethernet + ENVELOPE_LENGTH > skb_end(skb))
        return DROP_MALFORMED;
    if (skb->vlan_present && skb->vlan_proto != bpf_htons(ETH_P_8021Q))
        return DROP_NOT_ENCAPSULATED;
    __be16 ether_type = read_envelope(ethernet, type, skb_end(skb), envelope);
    int step = sort_peer_frame(ether_type, skb->vlan_present ? skb->vlan_tci & VID_MASK : 0, envelope);

    envelope->length = envelope_length(skb->vlan_present, envelope->udp);
    if (step == STEP_ECHO)
        write_echo(ethernet, type, envelope);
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

/* Leaves the carried frame as if it had just been received. `length` is the envelope's, without its tag. */
__noinline int tc_open_envelope(struct __sk_buff *skb, __u32 length)
{
    struct {
        struct ethhdr ethernet;
        struct vlan_tag tag;
    } carried;

    if (bpf_skb_load_bytes(skb, length, &carried, sizeof(carried)) || !present_as_ip(skb))
        return false;
    __be16 tag = READ_ONCE(framing.tag);
    bool tagged = carried.ethernet.h_proto == tag;

    if (tagged)
        carried.ethernet.h_proto = carried.tag.ether_type;
    return !bpf_skb_adjust_room(skb, -length - (tagged ? TAG_LENGTH : 0), BPF_ADJ_ROOM_MAC, 0) &&
           !bpf_skb_store_bytes(skb, 0, &carried.ethernet, ETH_HLEN, 0) &&
           !(tagged && bpf_skb_vlan_push(skb, tag, bpf_ntohs(carried.tag.tci)));
}

__noinline int tc_parse(struct __sk_buff *skb, struct frame *frame)
{
    __u32 wanted = skb->len < HEADERS ? skb->len : HEADERS;

    /* Pulling copies the head of a cloned skb, so a TCP segment whose headers are there is left alone. */
    if (!frame || (skb_end(skb) - skb_start(skb) < (skb->gso_size ? SHORTEST_TCP_HEADERS : wanted) &&
                   bpf_skb_pull_data(skb, wanted)))
        return false;
    frame->length = skb->len + (skb->vlan_present ? TAG_LENGTH : 0);
    return parse((struct cursor){skb_start(skb), skb_end(skb), true}, frame,
                 skb->vlan_present ? skb->vlan_proto : 0, skb->vlan_tci);
}
