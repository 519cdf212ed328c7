/* Gives the frames for host interfaces to the routing program of bpf/routing/router.c, if one is loaded. */
#pragma once
#include "../routing/handover.h"

PROGRAM_SLOT(xlag_router);

/* The flow cache of earlier releases. It stays empty, but the first release adopts no data plane without it.
 */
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

/* Returns only if there is no routing program. That one counts the frame, and passes to tc what it does not
 * route. */
INLINE void offer_to_router(struct xdp_md *context, struct handover offered)
{
    struct handover *handover = array_entry(&xlag_handover, 0);

    if (!handover)
        return;
    *handover = offered;
    bpf_tail_call(context, &xlag_router, 0);
}
