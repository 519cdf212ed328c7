/* Picks out the frames for a deputy that XDP can send by itself. hand_over.h has the whole rule. */
#pragma once
#include "../xdp/express_trip.h"
#include "gateways.h"

/* IP to the anycast MAC, except ICMPv6: a neighbour advertisement must reach every system. */
INLINE bool is_plainly_for_gateway(const struct trip *trip, const struct port *host)
{
    __be16 *type = payload_type(trip);
    struct ipv6hdr *ip = (void *)(type + 1);

    if ((void *)&ip->saddr > xdp_end(trip->context) || destination_in(trip->header) != host->anycast_mac)
        return false;
    return *type == bpf_htons(ETH_P_IP) || (*type == bpf_htons(ETH_P_IPV6) && ip->nexthdr != IPPROTO_ICMPV6);
}
