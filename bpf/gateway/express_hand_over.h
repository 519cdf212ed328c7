/* Picks out the frames for a deputy that XDP can send by itself. hand_over.h has the whole rule. */
#pragma once
#include "../xdp/express_trip.h"
#include "gateways.h"

/* IP to the anycast MAC, but no router's own address, and no ICMPv6, which may be for every system. */
INLINE bool is_plainly_for_gateway(const struct trip *trip, const struct port *host)
{
    __be16 *type = payload_type(trip);
    struct iphdr *ipv4 = (void *)(type + 1);
    struct ipv6hdr *ipv6 = (void *)(type + 1);
    void *end = xdp_end(trip->context);

    if ((void *)(ipv4 + 1) > end || destination_in(trip->header) != host->anycast_mac)
        return false;
    if (*type == bpf_htons(ETH_P_IP))
        return !ipv4_owner(ipv4->daddr);
    return *type == bpf_htons(ETH_P_IPV6) && (void *)(ipv6 + 1) <= end && ipv6->nexthdr != IPPROTO_ICMPV6 &&
           !ipv6_owner(ipv6->daddr.in6_u.u6_addr32);
}
