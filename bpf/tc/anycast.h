/*
 * ARP and neighbour discovery for addresses that several systems share. Each host interface keeps its own
 * MAC; here the shared addresses are given the anycast MAC on the wire, and only one system answers for them.
 */
#pragma once
#include <linux/in.h>
#include <linux/ipv6.h>
#include "../base/frame.h"
#include "../base/maps.h"
#include "skb.h"

#define ARP_REQUEST 1
#define NEIGHBOUR_SOLICITATION 135
#define NEIGHBOUR_ADVERTISEMENT 136
#define OPTION_SOURCE_MAC 1
#define OPTION_TARGET_MAC 2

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

/* The kernel puts the MAC in the first option, and completes the checksum itself. */
INLINE bool replace_mac_option(struct __sk_buff *skb, __u64 mac)
{
    const __u32 offset = ETH_HLEN + sizeof(struct discovery);
    struct mac_option old __attribute__((aligned(4))), new __attribute__((aligned(4)));

    if (bpf_skb_load_bytes(skb, offset, &old, sizeof(old)) ||
        (old.type != OPTION_SOURCE_MAC && old.type != OPTION_TARGET_MAC))
        return true;
    new = old;
    __builtin_memcpy(new.mac, &mac, ETH_ALEN);
    __s64 difference = bpf_csum_diff((void *)&old, sizeof(old), (void *)&new, sizeof(new), 0);

    return !bpf_skb_store_bytes(skb, offset, &new, sizeof(new), 0) &&
           !bpf_l4_csum_replace(skb, ETH_HLEN + offsetof(struct discovery, checksum), 0, difference, 0);
}

/*
 * For a frame from an anycast host interface. The Ethernet source changes too: switches beyond the portal
 * learn the anycast MAC from it, and the other systems know by it that the message is not for their own
 * interface.
 */
INLINE bool speak_as_anycast(struct __sk_buff *skb, struct frame *frame, const struct port *host)
{
    struct resolution message = {0};

    frame->vlan = host->native_vlan;
    if (!read_resolution(skb, frame, &message) || !(message.probe || is_shared(&message.sender)))
        return true;
    frame->source = host->anycast_mac;
    if (!write_mac(skb, ETH_ALEN, host->anycast_mac))
        return false;
    if (message.probe)
        return true;
    if (frame->ether_type == bpf_htons(ETH_P_ARP))
        return write_mac(skb, ETH_HLEN + offsetof(struct arp, sender_mac), host->anycast_mac);
    return replace_mac_option(skb, host->anycast_mac);
}

/* Whether an anycast host interface must not see this frame, because the system that took it in answers. */
INLINE bool is_for_another_system(struct __sk_buff *skb, const struct frame *frame, const struct port *host)
{
    struct resolution message = {0};

    if (frame->source == host->anycast_mac)
        return true;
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
