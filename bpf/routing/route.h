/* Routes between host interfaces by the kernel's tables. Whatever is unusual is left to the kernel. */
#pragma once
#include "../switching/ingress.h"
#include "next_hop.h"
#include "../base/parse.h"

/* The two describe functions return the packet's length, or 0 if it is for the kernel. */
INLINE __u32 describe_ipv4(struct iphdr *ip, void *end, struct flow *flow)
{
    __u32 *words = (__u32 *)ip;
    __be32 *ports = (__be32 *)(ip + 1);

    if ((void *)(ports + 1) > end || *(__u8 *)ip != IPV4_WITHOUT_OPTIONS || ip->ttl <= 1)
        return 0;
    if (!sums_to_zero((__u64)words[0] + words[1] + words[2] + words[3] + words[4]))
        return 0;
    /* The lookup does not check for addresses in 0/8, 127/8 and 224/3, which no router forwards. */
    __u8 source = ip->saddr, destination = ip->daddr;

    if (source == 0 || source == 127 || source >= 224 || destination == 0 || destination == 127 ||
        destination >= 224)
        return 0;
    flow->family = AF_INET;
    flow->service = ip->tos;
    flow->protocol = ip->protocol;
    flow->source[0] = ip->saddr;
    flow->destination[0] = ip->daddr;
    if (has_ports(ip->protocol) && !(ip->frag_off & bpf_htons(IP_FRAGMENT)))
        flow->ports = *ports;
    __u32 length = bpf_ntohs(ip->tot_len);

    return length >= sizeof(*ip) ? length : 0;
}

/* Global unicast (2000::/3) and unique local (fc00::/7). */
INLINE bool is_routable(const struct in6_addr *address)
{
    __u8 first = address->in6_u.u6_addr8[0];

    return (first & 0xe0) == 0x20 || (first & 0xfe) == 0xfc;
}

INLINE __u32 describe_ipv6(struct ipv6hdr *ip, void *end, struct flow *flow)
{
    __be32 *ports = (__be32 *)(ip + 1);

    if ((void *)(ports + 1) > end || ip->version != 6 || ip->hop_limit <= 1)
        return 0;
    if (ip->nexthdr == IPPROTO_HOPOPTS || !is_routable(&ip->saddr) || !is_routable(&ip->daddr))
        return 0;
    flow->family = AF_INET6;
    flow->service = *(__be32 *)ip & bpf_htonl(0x0fffffff);
    flow->protocol = ip->nexthdr;
    __builtin_memcpy(flow->source, &ip->saddr, sizeof(ip->saddr));
    __builtin_memcpy(flow->destination, &ip->daddr, sizeof(ip->daddr));
    if (has_ports(ip->nexthdr))
        flow->ports = *ports;
    return bpf_ntohs(ip->payload_len) + sizeof(*ip);
}

/*
 * Makes `frame`, which is for the host interface in slot `host`, one that the outgoing host interface has
 * sent. False if it is for the kernel. The packet is not touched until the way out is known.
 */
__noinline int find_route(struct xdp_md *context, struct frame *frame, __u32 host)
{
    if (!frame)
        return false;
    void *start = (void *)(long)context->data, *end = (void *)(long)context->data_end;
    __u32 link_header = frame->tagged ? ETH_HLEN + TAG_LENGTH : ETH_HLEN;
    void *ip = start + link_header;
    struct port *from = port_at(host);
    struct flow flow = {.host = host};
    struct next_hop next_hop = {0};

    if (ip > end || (frame->destination != from->mac && frame->destination != from->anycast_mac))
        return false;
    __be16 ether_type = *(__be16 *)(ip - sizeof(ether_type));
    __u32 length = ether_type == bpf_htons(ETH_P_IP)     ? describe_ipv4(ip, end, &flow)
                   : ether_type == bpf_htons(ETH_P_IPV6) ? describe_ipv6(ip, end, &flow)
                                                         : 0;
    /* The kernel drops a short packet, and trims padding. That of a minimal frame would come back anyway. */
    __u32 needed = link_header + length;

    if (!length || needed > frame->length ||
        (needed < frame->length && frame->length > ETH_ZLEN + TAG_LENGTH))
        return false;
    if (!find_next_hop(context, &flow, length, &next_hop))
        return false;
    frame->destination = load_mac(next_hop.mac);
    frame->source = port_at(next_hop.host)->mac;
    frame->vlan = port_at(next_hop.host)->native_vlan;
    frame->tci = 0;
    frame->origin = 0;
    frame->entry = next_hop.host;
    return true;
}

/* The port slot of a routed frame's next hop, or 0. */
INLINE __u32 port_of_next_hop(const struct frame *frame)
{
    __u32 value = fdb_guess(frame->destination, frame->vlan);

    return (value & FDB_ROUTED ? value : fdb_search(frame->destination, frame->vlan, FDB_ROUTED)) & FDB_PORT;
}

/* Writes the new addresses and one hop less. The C-tag, if there is one, is dealt with on the way out. */
INLINE bool rewrite_routed(void *start, void *end, const struct frame *frame)
{
    struct ethhdr *ethernet = start;
    void *header = start + (frame->tagged ? ETH_HLEN + TAG_LENGTH : ETH_HLEN);
    struct iphdr *ip = header;

    if ((void *)(ethernet + 1) > end || (void *)(ip + 1) > end)
        return false;
    store_mac(ethernet->h_dest, frame->destination);
    store_mac(ethernet->h_source, frame->source);
    if (frame->ether_type == bpf_htons(ETH_P_IPV6)) {
        ((struct ipv6hdr *)header)->hop_limit--;
        return true;
    }
    /* RFC 1624: the TTL is the high octet of its word. */
    __u32 checksum = ip->check + bpf_htons(0x0100);

    ip->check = checksum + (checksum >= 0xffff);
    ip->ttl--;
    return true;
}
