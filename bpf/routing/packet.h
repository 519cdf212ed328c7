/* Reads and rewrites the IP header of a packet that is to be routed. */
#pragma once
#include "../xdp/frame.h"
#include "trie.h"

/* All that the choice of a route may depend on. */
struct packet {
    union address source;
    union address destination;
    /* Source, then destination. 0 unless it is TCP or UDP, and whole. */
    __be16 ports[2];
    /* IPv4's type of service, or IPv6's traffic class and flow label. */
    __be32 service;
    __u32 length;
    /* Of the host interface that takes it in. */
    __u32 ifindex;
    __u8 protocol;
    bool ipv6;
    bool tagged;
};

INLINE void *network_header(const struct xdp_md *context, bool tagged)
{
    return xdp_start(context) + ETH_HLEN + wrap(tagged, 2) * TAG_LENGTH;
}

/* The two describe functions return the packet's length, or 0 if it is for the kernel. */
INLINE __u32 describe_ipv4(struct iphdr *ip, void *end, struct packet *packet)
{
    __u32 *words = (__u32 *)ip;
    __be32 *ports = (__be32 *)(ip + 1);

    if ((void *)(ports + 1) > end || *(__u8 *)ip != IPV4_WITHOUT_OPTIONS || ip->ttl <= 1)
        return 0;
    if (!sums_to_zero((__u64)words[0] + words[1] + words[2] + words[3] + words[4]))
        return 0;
    packet->service = ip->tos;
    packet->protocol = ip->protocol;
    packet->source.halves[0] = ip->saddr;
    packet->destination.halves[0] = ip->daddr;
    if (has_ports(ip->protocol) && !(ip->frag_off & bpf_htons(IP_FRAGMENT)))
        *(__be32 *)packet->ports = *ports;
    __u32 length = bpf_ntohs(ip->tot_len);

    return length >= sizeof(*ip) ? length : 0;
}

INLINE __u32 describe_ipv6(struct ipv6hdr *ip, void *end, struct packet *packet)
{
    __be32 *ports = (__be32 *)(ip + 1);

    if ((void *)(ports + 1) > end || ip->version != 6 || ip->hop_limit <= 1 || ip->nexthdr == IPPROTO_HOPOPTS)
        return 0;
    packet->ipv6 = true;
    packet->service = *(__be32 *)ip & bpf_htonl(0x0fffffff);
    packet->protocol = ip->nexthdr;
    packet->source = *(union address *)&ip->saddr;
    packet->destination = *(union address *)&ip->daddr;
    if (has_ports(ip->nexthdr))
        *(__be32 *)packet->ports = *ports;
    return bpf_ntohs(ip->payload_len) + sizeof(*ip);
}

/* IPv4 outside 0/8, 127/8 and 224/3, and IPv6's global unicast (2000::/3) and unique local (fc00::/7). */
INLINE bool is_routable(const union address *address, bool ipv6)
{
    __u8 first = address->octets[0];

    return ipv6 ? (first & 0xe0) == 0x20 || (first & 0xfe) == 0xfc
                : first != 0 && first != 127 && first < 224;
}

/* Fills in a zeroed `packet` but for `tagged`, which is set. False if the packet is for the kernel. */
INLINE bool describe(struct xdp_md *context, __u32 frame_length, struct packet *packet)
{
    void *ip = network_header(context, packet->tagged), *end = xdp_end(context);

    if (ip + sizeof(struct iphdr) > end)
        return false;
    __be16 ether_type = *(__be16 *)(ip - sizeof(ether_type));

    packet->length = ether_type == bpf_htons(ETH_P_IP)     ? describe_ipv4(ip, end, packet)
                     : ether_type == bpf_htons(ETH_P_IPV6) ? describe_ipv6(ip, end, packet)
                                                           : 0;
    /* The kernel drops a short packet, and trims padding. That of a minimal frame would come back anyway. */
    __u32 needed = ETH_HLEN + packet->tagged * TAG_LENGTH + packet->length;

    if (!packet->length || needed > frame_length ||
        (needed < frame_length && frame_length > ETH_ZLEN + TAG_LENGTH))
        return false;
    return is_routable(&packet->source, packet->ipv6) && is_routable(&packet->destination, packet->ipv6);
}

INLINE __u32 hash_address(__u32 hash, const union address *address, bool ipv6)
{
    hash = mix(hash, address->words[0]);
    return ipv6 ? mix(mix(mix(hash, address->words[1]), address->words[2]), address->words[3]) : hash;
}

/* Writes the new MACs and one hop less. The tag, if there is one, is dealt with on the way out. */
INLINE bool rewrite_routed(struct xdp_md *context, const struct frame *frame, bool ipv6)
{
    struct ethhdr *ethernet = xdp_start(context);
    struct iphdr *ip = network_header(context, frame->tagged);

    if ((void *)(ethernet + 1) > xdp_end(context) || (void *)(ip + 1) > xdp_end(context))
        return false;
    store_mac(ethernet->h_dest, frame->destination);
    store_mac(ethernet->h_source, frame->source);
    if (ipv6) {
        ((struct ipv6hdr *)ip)->hop_limit--;
        return true;
    }
    /* RFC 1624: the TTL is the high octet of its word. */
    __u32 checksum = ip->check + bpf_htons(0x0100);

    ip->check = checksum + (checksum >= 0xffff);
    ip->ttl--;
    return true;
}
