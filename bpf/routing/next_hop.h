/* Finds next hops in the kernel's tables, and remembers them: a lookup in a large table waits for memory. */
#pragma once
#include "../base/counters.h"
#include "route_changes.h"

/* The bound on a change that the kernel does not announce, or that happens while no daemon listens. */
#define ROUTE_LIFETIME_NS 1000000000ULL
/* The kernel announces a removal just before it happens, and the coarse clock lags by up to 10 ms. */
#define ROUTE_SETTLING_NS 20000000ULL

/* The daemon puts the cache in when it is wanted, so that it takes no memory otherwise. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
    __uint(max_entries, 1);
    __type(key, __u32);
    __array(
        values, struct {
            __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
            __uint(max_entries, ROUTE_PAGES);
            __uint(key_size, sizeof(__u32));
            __uint(value_size, sizeof(struct cached_route) * ROUTES_PER_PAGE);
        });
} xlag_routes SEC(".maps");

/* The stack has no room for this. */
PER_CPU(xlag_query, struct bpf_fib_lookup);

INLINE __u32 hash_of(const struct flow *flow)
{
    __u32 hash = mix(mix(mix(state.fdb_seed, flow->ports), flow->source[0]), flow->destination[0]);

    if (flow->family == AF_INET6) {
#pragma unroll
        for (int word = 1; word < 4; word++)
            hash = mix(mix(hash, flow->source[word]), flow->destination[word]);
    }
    /* The last word's upper bits reach few of the hash's lower ones, so it is the one that varies least. */
    return mix(hash, flow->service ^ flow->protocol);
}

/* The two places on this CPU where the flow may be cached, or NULL if there is no cache. */
INLINE struct cached_route *cache_places(const struct flow *flow)
{
    void *cache = array_entry(&xlag_routes, 0);

    if (!cache)
        return NULL;
    __u32 hash = hash_of(flow);
    struct cached_route *page = array_entry(cache, hash / ROUTES_PER_PAGE % ROUTE_PAGES);

    return page ? &page[2 * wrap(hash, ROUTES_PER_PAGE / 2)] : NULL;
}

INLINE bool is_same_flow(const struct flow *one, const struct flow *other)
{
    __u32 difference = 0;

#pragma unroll
    for (__u32 word = 0; word < sizeof(*one) / sizeof(__u32); word++)
        difference |= ((const __u32 *)one)[word] ^ ((const __u32 *)other)[word];
    return !difference;
}

INLINE bool is_current(const struct cached_route *cached, __u64 now)
{
    __u32 scope = destination_scope(cached->flow.family, cached->flow.destination[0]);
    __u64 settled = cached->asked - ROUTE_SETTLING_NS;

    return now - cached->asked < ROUTE_LIFETIME_NS && READ_ONCE(*changed_at(SCOPE_EVERYTHING)) < settled &&
           READ_ONCE(*changed_at(scope)) < settled &&
           READ_ONCE(*changed_at(cached->next_hop.neighbour_scope)) < settled;
}

/* Whether the kernel would send the packet on through another host interface. */
INLINE bool ask_kernel(struct xdp_md *context, const struct flow *flow, __u32 length,
                       struct next_hop *next_hop)
{
    __u32 from = port_at(flow->host)->host_ifindex;
    struct bpf_fib_lookup *query = array_entry(&xlag_query, 0);

    if (!query)
        return false;
    *query = (struct bpf_fib_lookup){.family = flow->family,
                                     .l4_protocol = flow->protocol,
                                     .sport = flow->ports,
                                     .dport = flow->ports >> 16,
                                     .tot_len = length,
                                     .ifindex = from,
                                     .flowinfo = flow->service};
    __builtin_memcpy(query->ipv6_src, flow->source, sizeof(flow->source));
    __builtin_memcpy(query->ipv6_dst, flow->destination, sizeof(flow->destination));
    count(EVENT_ROUTE_LOOKUP);
    /* A packet that leaves the way it came may call for a redirect. */
    if (bpf_fib_lookup(context, query, sizeof(*query), 0) != BPF_FIB_LKUP_RET_SUCCESS ||
        query->ifindex == from)
        return false;

    next_hop->host = interface_at(find_interface(query->ifindex))->port;
    next_hop->longest = length;
    next_hop->neighbour_scope = neighbour_scope(query->family, query->ipv6_dst);
    __builtin_memcpy(next_hop->mac, query->dmac, ETH_ALEN);

    struct port *to = port_at(next_hop->host);
    __u64 source = 0;

    __builtin_memcpy(&source, query->smac, ETH_ALEN);
    return to->kind == PORT_HOST && to->host_ifindex == query->ifindex && to->mac == source;
}

INLINE bool find_next_hop(struct xdp_md *context, const struct flow *flow, __u32 length,
                          struct next_hop *next_hop)
{
    struct cached_route *cached = cache_places(flow);
    __u64 now = cached ? bpf_ktime_get_coarse_ns() : 0;
    bool same = cached && is_same_flow(&cached[0].flow, flow);

    if (cached && !same) {
        same = is_same_flow(&cached[1].flow, flow);
        if (same || cached[1].asked < cached[0].asked)
            cached++;
    }
    bool current = cached && is_current(cached, now);

    if (likely(same && current && length <= cached->next_hop.longest)) {
        *next_hop = cached->next_hop;
        return true;
    }
    if (!ask_kernel(context, flow, length, next_hop))
        return false;
    /* A flow keeps its place while its answer is current, so a flood of new flows cannot thrash the cache. */
    if (cached && (same || !current))
        *cached = (struct cached_route){*flow, *next_hop, now};
    return true;
}
