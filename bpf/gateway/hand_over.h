/* Sends the gateway's frames to the system that routes them in this one's place. */
#pragma once
#include "../switching/egress.h"
#include "../tc/anycast.h"
#include "gateways.h"

#ifndef AF_INET
#define AF_INET 2
#define AF_INET6 10
#endif

/* Whether the packet is the gateway's business, as opposed to this system's own. */
INLINE bool is_in_transit(struct __sk_buff *skb, const struct frame *frame, const struct port *host)
{
    struct shared_address destination = {.vlan = frame->vlan, .ether_type = ETH_P_ARP};
    struct bpf_fib_lookup query = {.ifindex = host->host_ifindex};

    if (frame->ether_type == bpf_htons(ETH_P_IP)) {
        query.family = AF_INET;
        if (bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct iphdr, saddr), &query.ipv4_src, 4) ||
            bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct iphdr, daddr), &query.ipv4_dst, 4))
            return false;
    } else {
        query.family = AF_INET6;
        destination.ether_type = ETH_P_IPV6;
        if (frame->ether_type != bpf_htons(ETH_P_IPV6) ||
            bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, saddr), query.ipv6_src, 16) ||
            bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, daddr), query.ipv6_dst, 16))
            return false;
    }
    /* NAT may stand behind a gateway address, or behind a route that only discards. */
    __builtin_memcpy(destination.address, query.ipv6_dst, sizeof(destination.address));
    if (is_shared(&destination))
        return true;
    long verdict = bpf_fib_lookup(skb, &query, sizeof(query), 0);

    return verdict >= 0 && verdict != BPF_FIB_LKUP_RET_NOT_FWDED && verdict != BPF_FIB_LKUP_RET_FWD_DISABLED;
}

/*
 * The peer that is to take a frame to the anycast MAC, or 0. A packet for a router's own address goes to that
 * router in the VLAN in which it came. Were it routed there, it would arrive on another interface than it
 * does with one router, and a DHCP relay, for one, would ignore it.
 */
INLINE __u32 taker_of(struct __sk_buff *skb, const struct frame *frame, __u32 deputy)
{
    __be32 address[4];
    __u32 owner = 0;

    if (frame->ether_type == bpf_htons(ETH_P_IP)) {
        if (!bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct iphdr, daddr), address, 4))
            owner = ipv4_owner(address[0]);
    } else if (frame->ether_type == bpf_htons(ETH_P_IPV6)) {
        if (!bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, daddr), address, 16))
            owner = ipv6_owner(address);
    }
    if (owner == OWNER_HERE)
        return 0;
    return owner && port_at(owner)->kind == PORT_PEER ? owner : deputy;
}

/*
 * For a frame whose `hop` is an anycast host interface. Points `hop` at the peer that is to take it, if any.
 *
 * A frame is handed over with the anycast MAC as its destination, and such a frame from a peer is always
 * taken. So none is handed over twice, and none is lost while two systems disagree on who routes.
 */
__noinline int hand_over(struct __sk_buff *skb, struct frame *frame, struct hop *hop)
{
    if (!frame || !hop)
        return DROP_MALFORMED;
    struct port *host = port_at(hop->port);
    __u32 deputy = deputy_of(hop->port);

    if (frame->destination == host->anycast_mac) {
        deputy = frame->entry ? taker_of(skb, frame, deputy) : 0;
        if (!deputy)
            return STEP_SEND;
    } else {
        /* What another system has routed to this one must not go back to it. */
        if (!deputy || !gateway_at(hop->port)->hands_over_transit || frame->source == host->anycast_mac ||
            !is_in_transit(skb, frame, host))
            return STEP_SEND;
        if (!write_mac(skb, 0, host->anycast_mac))
            return DROP_REWRITE_FAILED;
        frame->destination = host->anycast_mac;
    }
    *hop = (struct hop){0};
    to_peer(hop, deputy, KIND_UNICAST, 0);
    hop->interface = peer_link_interface(frame, deputy);
    return hop->interface ? STEP_SEND : DROP_NO_LINK;
}
