/*
 * Notes what the mirror has yet to take in. The program is the filter of the mirror's netlink socket, so it
 * runs inside the call that makes a change, also when the socket is full or the daemon hangs.
 */
#pragma once
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include "trie.h"

#define NUD_RESOLVED (NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE | NUD_PERMANENT | NUD_NOARP)
/* A route's scope is its first one, two or three steps of so many bits: as many as it has whole. */
#define SCOPE_LEVELS 3
#define SCOPE_STEP(ipv6) ((ipv6) ? 16 : 8)

struct route_notification {
    struct nlmsghdr header;
    struct rtmsg message;
    struct rtattr table_attribute;
    __u32 table;
    struct rtattr destination_attribute;
};

struct neighbour_notification {
    struct nlmsghdr header;
    struct ndmsg message;
    struct rtattr address_attribute;
};

INLINE __u32 scope_of(__u64 key)
{
    return 1 + ((key * 0x9e3779b97f4a7c15 >> 32) * (CHANGE_SCOPES - 1) >> 32);
}

INLINE __u32 prefix_scope(const union address *address, bool ipv6, __u64 level)
{
    __u64 bits = level * SCOPE_STEP(ipv6);

    return scope_of(bpf_be64_to_cpu(address->halves[0]) >> (64 - bits) << 8 | bits | ipv6);
}

INLINE __u32 neighbour_scope(__u32 ifindex, __be32 last_word)
{
    return scope_of((__u64)bpf_ntohl(last_word) << 24 ^ ifindex << 8);
}

INLINE bool load_address(struct __sk_buff *skb, __u32 offset, bool ipv6, union address *address)
{
    return !bpf_skb_load_bytes(skb, offset, address, ipv6 ? sizeof(*address) : sizeof(__be32));
}

INLINE __u32 scope_of_route(struct __sk_buff *skb, bool ipv6)
{
    struct route_notification news;
    union address destination = {0};

    if (bpf_skb_load_bytes(skb, 0, &news, sizeof(news)) || news.table_attribute.rta_type != RTA_TABLE ||
        news.destination_attribute.rta_type != RTA_DST ||
        !load_address(skb, sizeof(news), ipv6, &destination))
        return CHANGE_OF_EVERYTHING;
    __u64 level = news.message.rtm_dst_len / SCOPE_STEP(ipv6);

    return level ? prefix_scope(&destination, ipv6, level < SCOPE_LEVELS ? level : SCOPE_LEVELS)
                 : CHANGE_OF_EVERYTHING;
}

/* -1 if the neighbour has only gone from one resolved state to another, as each does all the time. */
INLINE int scope_of_neighbour(struct __sk_buff *skb, bool ipv6, struct mirror *mirror)
{
    struct neighbour_notification news;
    union address address = {0};
    struct {
        struct rtattr attribute;
        __u8 octets[ETH_ALEN];
    } __attribute__((aligned(4))) mac;

    if (bpf_skb_load_bytes(skb, 0, &news, sizeof(news)) || news.address_attribute.rta_type != NDA_DST ||
        !load_address(skb, sizeof(news), ipv6, &address))
        return CHANGE_OF_EVERYTHING;
    __u32 scope = neighbour_scope(news.message.ndm_ifindex, ipv6 ? address.words[3] : address.words[0]);
    __u64 *last = &mirror->digests[wrap(scope, CHANGE_SCOPES)], digest = 0;

    if (news.header.nlmsg_type == RTM_NEWNEIGH && news.message.ndm_state & NUD_RESOLVED &&
        !bpf_skb_load_bytes(skb, sizeof(news) + (ipv6 ? sizeof(address) : sizeof(__be32)), &mac,
                            sizeof(mac)) &&
        mac.attribute.rta_type == NDA_LLADDR) {
        __u32 name = mix(state.fdb_seed, news.message.ndm_ifindex);

#pragma unroll
        for (int word = 0; word < 4; word++)
            name = mix(name, address.words[word]);
        digest = load_mac(mac.octets) ^ (__u64)name << 32 ^ mix(name, 0);
    }
    if (digest && digest == *last)
        return -1;
    *last = digest;
    return scope;
}

/* The daemon counts what it reads from the socket, so exactly the notifications that pass are counted here.
 */
SEC("socket")
int xlag_changes(struct __sk_buff *skb)
{
    struct mirror *mirror = array_entry(&xlag_mirror, 0);
    struct {
        struct nlmsghdr header;
        __u8 family;
    } start;
    int scope = CHANGE_OF_EVERYTHING;

    if (!mirror)
        return 0;
    if (!bpf_skb_load_bytes(skb, 0, &start, sizeof(start)) &&
        skb->len <= NLMSG_ALIGN(start.header.nlmsg_len)) {
        __u16 type = start.header.nlmsg_type;
        bool ipv6 = start.family == AF_INET6;

        if (type == RTM_NEWROUTE || type == RTM_DELROUTE) {
            scope = scope_of_route(skb, ipv6);
        } else if (type == RTM_NEWNEIGH || type == RTM_DELNEIGH || type == RTM_GETNEIGH) {
            /* A bridge's FDB entries arrive as neighbours too. */
            if (type == RTM_GETNEIGH || (!ipv6 && start.family != AF_INET))
                return 0;
            scope = scope_of_neighbour(skb, ipv6, mirror);
        }
    }
    __u32 number = __sync_fetch_and_add(&mirror->progress.announced, 1) + 1;

    if (scope >= 0)
        mirror->changes[wrap(scope, CHANGE_SCOPES)] = number;
    return skb->len;
}

/* Whether the scope's last notification is among those after the number `mirrored`. The numbers wrap. */
INLINE bool has_changed(const struct mirror *mirror, __u32 scope, __u32 mirrored)
{
    __u32 last = READ_ONCE(mirror->changes[wrap(scope, CHANGE_SCOPES)]);

    return last - mirrored - 1 < READ_ONCE(mirror->progress.announced) - mirrored;
}

/* Whether a notification after the number `mirrored` may concern the destination or the neighbour's scope. */
__noinline int is_outdated(const union address *destination, __u32 ipv6, __u32 neighbour, __u32 mirrored)
{
    struct mirror *mirror = array_entry(&xlag_mirror, 0);

    if (!mirror || !destination)
        return true;
#pragma unroll
    for (int level = 1; level <= SCOPE_LEVELS; level++) {
        if (has_changed(mirror, prefix_scope(destination, ipv6, level), mirrored))
            return true;
    }
    return has_changed(mirror, CHANGE_OF_EVERYTHING, mirrored) || has_changed(mirror, neighbour, mirrored);
}
