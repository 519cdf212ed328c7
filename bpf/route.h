/* Routes between host interfaces by the kernel's tables. Whatever is unusual is left to the kernel. */
#pragma once
#include "ingress.h"
#include "parse.h"

#define AF_INET 2
#define AF_INET6 10
#define IPV4_WITHOUT_OPTIONS 0x45

/* A frame for a host interface, and then what routing would make of it. */
struct route {
    __u64 destination;
    __u64 source;
    __u32 length;
    __u16 vlan;
    __u16 host;
    bool tagged;
};

INLINE bool describe_ipv4(struct iphdr *ip, void *end, struct bpf_fib_lookup *query)
{
    __u32 *words = (__u32 *)ip;
    __be16 *ports = (__be16 *)(ip + 1);

    if ((void *)(ports + 2) > end || *(__u8 *)ip != IPV4_WITHOUT_OPTIONS || ip->ttl <= 1)
        return false;
    if (!sums_to_zero((__u64)words[0] + words[1] + words[2] + words[3] + words[4]))
        return false;
    /* The lookup does not check for addresses in 0/8, 127/8 and 224/3, which no router forwards. */
    __u8 source = ip->saddr, destination = ip->daddr;

    if (source == 0 || source == 127 || source >= 224 || destination == 0 || destination == 127 ||
        destination >= 224)
        return false;
    query->family = AF_INET;
    query->tos = ip->tos;
    query->l4_protocol = ip->protocol;
    query->tot_len = bpf_ntohs(ip->tot_len);
    query->ipv4_src = ip->saddr;
    query->ipv4_dst = ip->daddr;
    if ((ip->protocol == IPPROTO_TCP || ip->protocol == IPPROTO_UDP) &&
        !(ip->frag_off & bpf_htons(IP_FRAGMENT))) {
        query->sport = ports[0];
        query->dport = ports[1];
    }
    return query->tot_len >= sizeof(*ip);
}

/* Global unicast (2000::/3) and unique local (fc00::/7). */
INLINE bool is_routable(const struct in6_addr *address)
{
    __u8 first = address->in6_u.u6_addr8[0];

    return (first & 0xe0) == 0x20 || (first & 0xfe) == 0xfc;
}

INLINE bool describe_ipv6(struct ipv6hdr *ip, void *end, struct bpf_fib_lookup *query)
{
    __be16 *ports = (__be16 *)(ip + 1);

    if ((void *)(ports + 2) > end || ip->version != 6 || ip->hop_limit <= 1)
        return false;
    if (ip->nexthdr == IPPROTO_HOPOPTS || !is_routable(&ip->saddr) || !is_routable(&ip->daddr))
        return false;
    query->family = AF_INET6;
    query->flowinfo = *(__be32 *)ip & bpf_htonl(0x0fffffff);
    query->l4_protocol = ip->nexthdr;
    query->tot_len = bpf_ntohs(ip->payload_len) + sizeof(*ip);
    __builtin_memcpy(query->ipv6_src, &ip->saddr, sizeof(ip->saddr));
    __builtin_memcpy(query->ipv6_dst, &ip->daddr, sizeof(ip->daddr));
    if (ip->nexthdr == IPPROTO_TCP || ip->nexthdr == IPPROTO_UDP) {
        query->sport = ports[0];
        query->dport = ports[1];
    }
    return query->tot_len >= sizeof(*ip);
}

/* Returns the port slot of the next hop, or 0. The packet is not touched until the way out is known. */
__noinline int find_route(struct xdp_md *context, struct route *route)
{
    struct state *state = array_entry(&xlag_state, 0);
    void *start = (void *)(long)context->data, *end = (void *)(long)context->data_end;
    struct bpf_fib_lookup query = {0};

    if (!state || !route)
        return 0;
    __u32 link_header = route->tagged ? ETH_HLEN + TAG_LENGTH : ETH_HLEN;
    void *ip = start + link_header;
    struct port *from = port_at(state, route->host);

    if (ip > end || (route->destination != from->mac && route->destination != from->anycast_mac))
        return 0;
    __be16 ether_type = *(__be16 *)(ip - sizeof(ether_type));

    if (ether_type == bpf_htons(ETH_P_IP)
            ? !describe_ipv4(ip, end, &query)
            : ether_type != bpf_htons(ETH_P_IPV6) || !describe_ipv6(ip, end, &query))
        return 0;
    /* The kernel drops a short packet, and trims padding. That of a minimal frame would come back anyway. */
    __u32 needed = link_header + query.tot_len;

    if (needed > route->length || (needed < route->length && route->length > ETH_ZLEN + TAG_LENGTH))
        return 0;
    query.ifindex = from->host_ifindex;
    /* A packet that leaves the way it came may call for a redirect. */
    if (bpf_fib_lookup(context, &query, sizeof(query), 0) != BPF_FIB_LKUP_RET_SUCCESS ||
        query.ifindex == from->host_ifindex)
        return 0;

    route->host = interface_at(state, find_interface(state, query.ifindex))->port;
    struct port *to = port_at(state, route->host);

    if (to->kind != PORT_HOST || to->host_ifindex != query.ifindex)
        return 0;
    route->destination = 0;
    __builtin_memcpy(&route->destination, query.dmac, ETH_ALEN);
    route->source = 0;
    __builtin_memcpy(&route->source, query.smac, ETH_ALEN);
    route->vlan = to->native_vlan;

    __u32 entry = fdb_lookup(state, route->destination, route->vlan);

    if (entry && !(entry & FDB_ROUTED))
        fdb_mark(route->destination, route->vlan, FDB_ROUTED);
    return entry & FDB_PORT;
}

/* Makes `frame` one that the outgoing host interface has sent. */
INLINE void enter_routed(struct frame *frame, const struct route *route)
{
    frame->destination = route->destination;
    frame->source = route->source;
    frame->vlan = route->vlan;
    frame->tci = 0;
    frame->origin = 0;
    frame->entry = route->host;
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
