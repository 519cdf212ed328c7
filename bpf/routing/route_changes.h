/*
 * Notes when routes and neighbours change. The program is the filter of a netlink socket, so it runs inside
 * the call that makes the change, and the daemon never wakes for it.
 */
#pragma once
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include "../base/maps.h"

#define AF_INET 2
#define AF_BRIDGE 7
#define AF_INET6 10

/* A route this long or longer concerns only the destinations that start as it does. */
#define IPV4_SCOPE_BITS 16
#define IPV6_SCOPE_BITS 32

struct notification {
    struct nlmsghdr header;
    union {
        struct {
            struct rtmsg message;
            struct rtattr table_attribute;
            __u32 table;
            struct rtattr attribute;
            __be32 destination;
        } route;
        struct {
            struct ndmsg message;
            struct rtattr attribute;
            __be32 address[4];
        } neighbour;
    };
};

INLINE __u32 scope_of(__u32 word)
{
    return 1 + ((__u64)mix(0, word) * (ROUTE_SCOPES - 1) >> 32);
}

INLINE __u32 destination_scope(__u8 family, __be32 first_word)
{
    return scope_of(family == AF_INET ? (__u16)first_word : first_word);
}

INLINE __u32 neighbour_scope(__u8 family, const __be32 *address)
{
    return scope_of(~(family == AF_INET ? address[0] : address[3]));
}

INLINE __u32 scope_of_route(const struct notification *news)
{
    __u8 family = news->route.message.rtm_family;
    __u8 shortest = family == AF_INET ? IPV4_SCOPE_BITS : IPV6_SCOPE_BITS;

    if (news->route.table_attribute.rta_type != RTA_TABLE || news->route.attribute.rta_type != RTA_DST ||
        news->route.message.rtm_dst_len < shortest)
        return SCOPE_EVERYTHING;
    return destination_scope(family, news->route.destination);
}

/* A bridge's FDB entries arrive as neighbours too. They concern no flow, so any narrow scope will do. */
INLINE __u32 scope_of_neighbour(const struct notification *news)
{
    __u8 family = news->neighbour.message.ndm_family;

    if (family != AF_BRIDGE && news->neighbour.attribute.rta_type != NDA_DST)
        return SCOPE_EVERYTHING;
    return neighbour_scope(family, news->neighbour.address);
}

INLINE __u32 scope_of_notification(struct __sk_buff *skb)
{
    struct notification news;

    if (bpf_skb_load_bytes(skb, 0, &news, sizeof(news)) || skb->len > NLMSG_ALIGN(news.header.nlmsg_len))
        return SCOPE_EVERYTHING;
    __u16 type = news.header.nlmsg_type;

    if (type == RTM_NEWROUTE || type == RTM_DELROUTE)
        return scope_of_route(&news);
    if (type == RTM_NEWNEIGH || type == RTM_DELNEIGH)
        return scope_of_neighbour(&news);
    return SCOPE_EVERYTHING;
}

INLINE __u64 *changed_at(__u32 scope)
{
    return &state.route_changes[wrap(scope, ROUTE_SCOPES)];
}

SEC("socket")
int xlag_watch(struct __sk_buff *skb)
{
    *changed_at(scope_of_notification(skb)) = bpf_ktime_get_coarse_ns();
    return 0;
}
