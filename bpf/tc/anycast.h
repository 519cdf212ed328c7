/*
 * Makes the anycast host interfaces of several systems look like one. Each keeps its own MAC; here shared
 * addresses and routed packets are given the anycast MAC on the wire, and only one system answers a question.
 */
#pragma once
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include "../base/frame.h"
#include "../gateway/gateways.h"
#include "skb.h"

#define ARP_REQUEST 1
#define ROUTER_SOLICITATION 133
#define ROUTER_ADVERTISEMENT 134
#define NEIGHBOUR_SOLICITATION 135
#define NEIGHBOUR_ADVERTISEMENT 136
#define OPTION_SOURCE_MAC 1
#define OPTION_TARGET_MAC 2
/* A router advertisement of 1,500 octets holds 45 prefixes. */
#define MOST_OPTIONS 64
#define ROUTER_SOLICITATION_LENGTH 8
#define ROUTER_ADVERTISEMENT_LENGTH 16

struct arp {
    __u8 formats[6];
    __be16 operation;
    __u8 sender_mac[ETH_ALEN];
    __u32 sender;
    __u8 target_mac[ETH_ALEN];
    __u32 target;
} __attribute__((packed));

struct discovery {
    struct ipv6hdr ip;
    __u8 type;
    __u8 code;
    __be16 checksum;
    __u32 flags;
    struct in6_addr target;
};

/* How ICMPv6 messages begin. Only a router advertisement has a lifetime. */
struct icmp_start {
    __u8 type;
    __u8 unread[5];
    __be16 lifetime;
};

struct mac_option {
    __u8 type;
    __u8 length;
    __u8 mac[ETH_ALEN];
};

/* An ARP or neighbour discovery message, reduced to what both have. */
struct resolution {
    bool question;
    /* The sender has no address yet, and asks whether the target is taken. */
    bool probe;
    struct shared_address sender;
    struct shared_address target;
};

/* In an answer, `sender` is the address that is answered for. */
__noinline int read_resolution(struct __sk_buff *skb, const struct frame *frame, struct resolution *message)
{
    if (!frame || !message)
        return false;
    *message = (struct resolution){
        .sender = {.vlan = frame->vlan, .ether_type = bpf_ntohs(frame->ether_type)},
        .target = {.vlan = frame->vlan, .ether_type = bpf_ntohs(frame->ether_type)},
    };
    if (frame->ether_type == bpf_htons(ETH_P_ARP)) {
        struct arp arp;

        if (bpf_skb_load_bytes(skb, ETH_HLEN, &arp, sizeof(arp)))
            return false;
        message->question = arp.operation == bpf_htons(ARP_REQUEST);
        message->probe = !arp.sender;
        message->sender.address[0] = arp.sender;
        message->target.address[0] = arp.target;
        return true;
    }
    struct discovery discovery;

    if (frame->ether_type != bpf_htons(ETH_P_IPV6) ||
        bpf_skb_load_bytes(skb, ETH_HLEN, &discovery, sizeof(discovery)) ||
        discovery.ip.nexthdr != IPPROTO_ICMPV6 ||
        (discovery.type != NEIGHBOUR_SOLICITATION && discovery.type != NEIGHBOUR_ADVERTISEMENT))
        return false;
    __u32 *source = discovery.ip.saddr.in6_u.u6_addr32;

    message->question = discovery.type == NEIGHBOUR_SOLICITATION;
    message->probe = !(source[0] | source[1] | source[2] | source[3]);
    __builtin_memcpy(message->target.address, &discovery.target, sizeof(discovery.target));
    if (message->question)
        __builtin_memcpy(message->sender.address, source, sizeof(discovery.target));
    else
        message->sender = message->target;
    return true;
}

INLINE bool is_shared(const struct shared_address *address)
{
    return bpf_map_lookup_elem(&xlag_shared, address);
}

INLINE bool is_on_every_system(const struct shared_address *address)
{
    __u8 *everywhere = bpf_map_lookup_elem(&xlag_shared, address);

    return everywhere && *everywhere;
}

/* Puts `mac` into the link-layer address option, if there is one among the options from `offset` on. */
__noinline int replace_mac_option(struct __sk_buff *skb, __u32 offset, __u64 mac)
{
    struct mac_option old __attribute__((aligned(4))), new __attribute__((aligned(4)));

#pragma nounroll
    for (int seen = 0;; seen++) {
        if (seen == MOST_OPTIONS || bpf_skb_load_bytes(skb, offset, &old, sizeof(old)) || !old.length)
            return true;
        if (old.type == OPTION_SOURCE_MAC || old.type == OPTION_TARGET_MAC)
            break;
        offset += old.length * 8;
    }
    new = old;
    __builtin_memcpy(new.mac, &mac, ETH_ALEN);
    __s64 difference = bpf_csum_diff((void *)&old, sizeof(old), (void *)&new, sizeof(new), 0);

    return !bpf_skb_store_bytes(skb, offset, &new, sizeof(new), 0) &&
           !bpf_l4_csum_replace(skb, ETH_HLEN + offsetof(struct discovery, checksum), 0, difference, 0);
}

/*
 * The Ethernet source changes with the content: switches beyond the portal learn the anycast MAC from it, and
 * the other systems know by it that a message is not for their own interface.
 */
INLINE int send_from(struct __sk_buff *skb, struct frame *frame, __u64 mac)
{
    frame->source = mac;
    return write_mac(skb, ETH_ALEN, mac) ? STEP_SEND : DROP_REWRITE_FAILED;
}

INLINE int resolve_as_anycast(struct __sk_buff *skb, struct frame *frame, const struct resolution *message,
                              __u32 host)
{
    __u64 mac = port_at(host)->anycast_mac;

    if (message->probe)
        return send_from(skb, frame, mac);
    if (!is_shared(&message->sender))
        return STEP_SEND;
    if (!message->question && gateway_at(host)->mute)
        return DROP_ANYCAST_ELSEWHERE;
    bool written = frame->ether_type == bpf_htons(ETH_P_ARP)
                       ? write_mac(skb, ETH_HLEN + offsetof(struct arp, sender_mac), mac)
                       : replace_mac_option(skb, ETH_HLEN + sizeof(struct discovery), mac);

    return written ? send_from(skb, frame, mac) : DROP_REWRITE_FAILED;
}

/*
 * A daemon that stops sends one advertisement with no lifetime, and hosts would drop a gateway that lives on
 * in another system. A second one in a row is meant, and passes.
 */
INLINE bool may_advertise(struct gateway *gateway, bool offers_route)
{
    bool farewell = gateway->advertising && !offers_route;

    gateway->advertising = offers_route;
    return !gateway->mute && !(farewell && gateway->covered);
}

/* For an IPv6 packet from a shared address. STEP_CONTROL: it is router discovery, and names the anycast MAC.
 */
INLINE int advertise_as_anycast(struct __sk_buff *skb, __u32 host)
{
    __u32 offset = ETH_HLEN + sizeof(struct ipv6hdr);
    struct icmp_start icmp;
    __u8 protocol;

    if (bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, nexthdr), &protocol, 1) ||
        protocol != IPPROTO_ICMPV6 || bpf_skb_load_bytes(skb, offset, &icmp, sizeof(icmp)) ||
        (icmp.type != ROUTER_ADVERTISEMENT && icmp.type != ROUTER_SOLICITATION))
        return STEP_SEND;
    if (icmp.type == ROUTER_ADVERTISEMENT && !may_advertise(gateway_at(host), icmp.lifetime))
        return DROP_ANYCAST_ELSEWHERE;
    offset += icmp.type == ROUTER_ADVERTISEMENT ? ROUTER_ADVERTISEMENT_LENGTH : ROUTER_SOLICITATION_LENGTH;
    return replace_mac_option(skb, offset, port_at(host)->anycast_mac) ? STEP_CONTROL : DROP_REWRITE_FAILED;
}

/* False if the frame is not IP. */
INLINE bool read_source(struct __sk_buff *skb, const struct frame *frame, struct shared_address *source)
{
    *source = (struct shared_address){.vlan = frame->vlan, .ether_type = ETH_P_IPV6};
    if (frame->ether_type == bpf_htons(ETH_P_IPV6))
        return !bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, saddr), source->address, 16);
    source->ether_type = ETH_P_ARP;
    return frame->ether_type == bpf_htons(ETH_P_IP) &&
           !bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct iphdr, saddr), source->address, 4);
}

/* For a frame from the anycast host interface in slot `host`. Returns STEP_SEND, or the reason to drop. */
__noinline int speak_for_gateway(struct __sk_buff *skb, struct frame *frame, __u32 host)
{
    struct port *port = port_at(host);
    struct resolution message = {0};

    if (!frame)
        return DROP_MALFORMED;
    frame->vlan = port->native_vlan;
    if (read_resolution(skb, frame, &message))
        return resolve_as_anycast(skb, frame, &message, host);
    /* A device on top of the interface, with a tag or a MAC of its own, is no part of the gateway. */
    if (skb->vlan_present || frame->source != port->mac || !read_source(skb, frame, &message.sender))
        return STEP_SEND;
    bool as_gateway = gateway_at(host)->anycast_source && !is_group(frame->destination);

    /* The kernel's own packets belong to a socket, and those that it routes do not. */
    if (!skb->sk && as_gateway)
        return send_from(skb, frame, port->anycast_mac);
    if (!is_shared(&message.sender))
        return STEP_SEND;
    int step = frame->ether_type == bpf_htons(ETH_P_IPV6) ? advertise_as_anycast(skb, host) : STEP_SEND;

    if (step == STEP_CONTROL || (step == STEP_SEND && as_gateway))
        return send_from(skb, frame, port->anycast_mac);
    return step;
}

/* Whether an anycast host interface must not see this frame, because the system that took it in answers. */
INLINE bool is_for_another_system(struct __sk_buff *skb, const struct frame *frame, const struct port *host)
{
    struct resolution message = {0};

    /* What another system's gateway says is for the hosts, but a packet that it routes may be for this one.
     */
    if (frame->source == host->anycast_mac)
        return is_group(frame->destination) || read_resolution(skb, frame, &message);
    return !frame->entry && is_group(frame->destination) && read_resolution(skb, frame, &message) &&
           message.question && is_on_every_system(&message.target);
}

/* An answer to the anycast MAC may be for a question that any of the systems asked. */
INLINE bool is_for_every_system(struct __sk_buff *skb, const struct frame *frame, const struct port *host)
{
    struct resolution message = {0};

    return frame->entry && host->anycast_mac && frame->destination == host->anycast_mac &&
           read_resolution(skb, frame, &message) && !message.question;
}
