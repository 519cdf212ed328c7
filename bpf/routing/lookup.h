/* Finds a packet's next hop: in the mirror, or else in the kernel's own tables. */
#pragma once
#include "../base/counters.h"
#include "changes.h"
#include "packet.h"

#define IPV6_FLOW_LABEL 0x000fffff

struct way_out {
    __u64 mac;
    /* The interface that sends to it, and that one's own MAC. */
    __u64 source;
    __u32 ifindex;
};

enum answer {
    ANSWER_UNKNOWN,
    ANSWER_STACK,
    ANSWER_NEXT_HOP,
};

INLINE const struct target *target_at(const struct mirror *mirror, __u64 number)
{
    return &mirror->targets[wrap(number, TARGETS)];
}

/* Over the fields that the kernel would hash. Its own key is a secret, so its choice cannot be repeated. */
INLINE __u32 multipath_hash(const struct packet *packet, __u32 policy)
{
    __u32 hash = hash_address(state.fdb_seed, &packet->source, packet->ipv6);

    hash = hash_address(hash, &packet->destination, packet->ipv6);
    if (policy == HASH_PORTS)
        hash = mix(mix(hash, *(__u32 *)packet->ports), packet->protocol);
    else if (packet->ipv6)
        hash = mix(mix(hash, packet->service & bpf_htonl(IPV6_FLOW_LABEL)), packet->protocol);
    return mix(hash, 0) * 0x85ebca6b;
}

/* The number of the neighbour that takes the packet, in a group of `count` members at the word `place`. */
__noinline int choose_member(const struct packet *packet, __u32 policy, __u32 place, __u32 count)
{
    struct mirror *mirror = array_entry(&xlag_mirror, 0);

    if (!mirror || !packet || policy > HASH_PORTS)
        return 0;
    const struct member *members = (void *)&mirror->words[wrap(place, MIRROR_WORDS)];
    __u64 hash = multipath_hash(packet, policy), chosen = 0;

    /* A binary search. Which way it goes cannot be predicted, so it takes no branch for that. */
#pragma nounroll
    for (int step = 0; 1 << step < MOST_MEMBERS && count > 1; step++) {
        __u64 half = count / 2;
        __s64 beyond = members[wrap(chosen + half, MOST_MEMBERS)].first_hash - hash - 1;

        chosen += half & unknown(beyond >> 63);
        count -= half;
    }
    return members[wrap(chosen, MOST_MEMBERS)].neighbour;
}

/*
 * `scope` becomes that of the neighbour on which the answer rests. A tracked connection must stay with the
 * next hop that the kernel chose for its first packets.
 */
INLINE enum answer read_mirror(const struct mirror *mirror, const struct packet *packet, bool tracked,
                               struct way_out *way_out, __u32 *scope)
{
    const struct link *in = &mirror->links[wrap(packet->ifindex, LINK_SLOTS)];
    __u64 family = wrap(packet->ipv6, 2);

    if (in->ifindex != packet->ifindex)
        return ANSWER_UNKNOWN;
    const struct target *route =
        target_at(mirror, longest_match(in->families[family].routes, &packet->destination));
    __u32 number = route->next;

    if (unlikely(route->kind != TARGET_GATEWAY)) {
        if (route->kind == TARGET_GROUP && !tracked)
            number = choose_member(packet, in->families[family].hash_policy, number, route->members);
        else if (route->kind == TARGET_LINK)
            number =
                longest_match(mirror->links[wrap(route->ifindex, LINK_SLOTS)].families[family].neighbours,
                              &packet->destination);
        else
            return route->kind == TARGET_STACK ? ANSWER_STACK : ANSWER_UNKNOWN;
    }
    const struct target *neighbour = target_at(mirror, number);
    const struct link *out = &mirror->links[wrap(neighbour->ifindex, LINK_SLOTS)];

    if (packet->length > route->mtu)
        return ANSWER_STACK;
    *way_out = (struct way_out){READ_ONCE(neighbour->mac), out->mac, neighbour->ifindex};
    *scope = neighbour_scope(way_out->ifindex, neighbour->address);
    if (!way_out->mac || out->ifindex != way_out->ifindex ||
        (route->kind == TARGET_LINK && route->ifindex != way_out->ifindex))
        return ANSWER_UNKNOWN;
    return packet->length > out->families[family].mtu ? ANSWER_STACK : ANSWER_NEXT_HOP;
}

/*
 * The daemon changes the mirror under the reader. An answer counts only if nothing that concerns it has been
 * announced since the mirror was last complete, which is known only afterwards.
 */
INLINE enum answer consult_mirror(const struct packet *packet, bool tracked, struct way_out *way_out)
{
    const struct mirror *mirror = array_entry(&xlag_mirror, 0);

    if (!mirror)
        return ANSWER_UNKNOWN;
    const volatile struct progress *progress = &mirror->progress;
    __u32 mirrored = progress->mirrored, epoch = progress->epoch, scope = CHANGE_OF_EVERYTHING;

    barrier();
    enum answer answer = read_mirror(mirror, packet, tracked, way_out, &scope);

    barrier();
    if (unlikely(progress->epoch - epoch > 1 || progress->abandoned))
        return ANSWER_UNKNOWN;
    if (unlikely(progress->announced != mirrored) &&
        is_outdated(&packet->destination, packet->ipv6, scope, mirrored))
        return ANSWER_UNKNOWN;
    return answer;
}

/* Whether the address is this machine's own, on another link than the packet is to leave by. */
INLINE bool is_of_another_link(const union address *address, const struct packet *packet, __u32 ifindex)
{
    const struct mirror *mirror = array_entry(&xlag_mirror, 0);

    if (!mirror)
        return false;
    __u32 routes = mirror->links[wrap(packet->ifindex, LINK_SLOTS)].families[wrap(packet->ipv6, 2)].routes;
    const struct target *target = target_at(mirror, longest_match(routes, address));

    return target->kind == TARGET_STACK && target->ifindex && target->ifindex != ifindex;
}

/* False if the packet is for the stack. */
__noinline int ask_kernel(struct xdp_md *context, const struct packet *packet, struct way_out *way_out)
{
    if (!packet || !way_out)
        return false;
    struct bpf_fib_lookup query = {.family = packet->ipv6 ? AF_INET6 : AF_INET,
                                   .l4_protocol = packet->protocol,
                                   .sport = packet->ports[0],
                                   .dport = packet->ports[1],
                                   .tot_len = packet->length,
                                   .ifindex = packet->ifindex,
                                   .flowinfo = packet->service};

    __builtin_memcpy(query.ipv6_src, &packet->source, sizeof(packet->source));
    __builtin_memcpy(query.ipv6_dst, &packet->destination, sizeof(packet->destination));
    count_inline(EVENT_ROUTE_LOOKUP);
    if (bpf_fib_lookup(context, &query, sizeof(query), 0) != BPF_FIB_LKUP_RET_SUCCESS)
        return false;
    *way_out = (struct way_out){.ifindex = query.ifindex};
    __builtin_memcpy(&way_out->mac, query.dmac, ETH_ALEN);
    __builtin_memcpy(&way_out->source, query.smac, ETH_ALEN);
    return true;
}
