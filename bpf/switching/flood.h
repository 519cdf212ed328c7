/* Lists the copies of a flood. All are chosen before any is sent, so each LAG is decided exactly once. */
#pragma once
#include "../base/counters.h"
#include "egress.h"

struct flood {
    struct frame frame;
    __u32 generation;
    /* Which entries of the plan apply. */
    bool multi_chassis_lags;
    bool peers;
    __u16 first_lag;
    __u32 lag_mask;

    __u32 count;
    struct hop hops[FLOOD_COPIES];
};

PER_CPU(xlag_flood, struct flood);

INLINE void add_copy(struct flood *flood, struct hop *hop)
{
    if (choose_interface(&flood->frame, hop) != STEP_SEND)
        return;
    __u64 index = READ_ONCE(flood->count);

    /* Linux 6.1's verifier loses the bound if the compiler checks one copy of the index and uses another. */
    asm volatile("" : "+r"(index));
    if (index >= FLOOD_COPIES)
        return;
    flood->hops[index] = *hop;
    flood->count = index + 1;
}

struct flood_walk {
    struct flood *flood;
};

static long add_planned_copy(__u64 index, struct flood_walk *walk)
{
    struct flood *flood = walk->flood;
    struct hop hop = {.reach = REACH_GATEWAY};

    if (index >= FLOOD_COPIES)
        return 1;
    struct flood_copy *copy = &state.flood_plans[wrap(flood->generation, FLOOD_BANKS)].copies[index];
    struct port *port = port_at(copy->port);

    if (port->kind == PORT_PEER) {
        if (!flood->peers)
            return 0;
        to_peer(&hop, copy->port, copy->kind, copy->target);
        hop.mask = copy->mask;
    } else {
        if (port->lag_id && !flood->multi_chassis_lags)
            return 0;
        hop.port = copy->port;
    }
    add_copy(flood, &hop);
    return 0;
}

static long add_assigned_lag(__u64 bit, struct flood_walk *walk)
{
    struct hop hop = {.reach = REACH_DOWN};

    if (!(walk->flood->lag_mask >> bit & 1))
        return 0;
    hop.port = lag_slot(walk->flood->first_lag + bit);
    if (hop.port)
        add_copy(walk->flood, &hop);
    return 0;
}

/*
 * Fills this CPU's `struct flood`. `assignment` is the header of a frame for which the sender has chosen the
 * multi-chassis LAGs, or NULL.
 */
INLINE int plan_flood(const struct frame *frame, const struct peer_header *assignment)
{
    struct flood_walk walk = {array_entry(&xlag_flood, 0)};
    struct flood *flood = walk.flood;

    if (!flood)
        return DROP_NOWHERE_TO_FLOOD;
    flood->frame = *frame;
    flood->generation = READ_ONCE(state.flood_generation);
    flood->multi_chassis_lags = !assignment;
    flood->peers = frame->entry;
    flood->count = 0;

    if (!assignment || (assignment->version_and_kind & 0xf) == KIND_FLOOD)
        bpf_loop(state.flood_plans[wrap(flood->generation, FLOOD_BANKS)].count, add_planned_copy, &walk, 0);
    if (assignment && assignment->mask) {
        flood->first_lag = bpf_ntohs(assignment->target);
        flood->lag_mask = bpf_ntohl(assignment->mask);
        bpf_loop(FLOOD_WINDOW, add_assigned_lag, &walk, 0);
        /* Or the compiler makes one call of the two loops, which the verifier cannot inline. */
        asm volatile("");
    }
    /*
     * The daemon may by now be rewriting the bank that was read. An atomic fetch is BPF's only barrier: it
     * keeps the reads of the bank ahead of the one below.
     */
    __u32 copies = __sync_fetch_and_add(&flood->count, 0);

    if (READ_ONCE(state.flood_generation) - flood->generation >= FLOOD_BANKS - 1)
        return DROP_FLOOD_OVERTAKEN;
    return copies ? STEP_FLOOD : DROP_NOWHERE_TO_FLOOD;
}

static long add_peer_copy(__u64 slot, struct flood_walk *walk)
{
    struct hop hop = {0};

    if (port_at(slot)->kind == PORT_PEER) {
        to_peer(&hop, slot, KIND_UNICAST, 0);
        add_copy(walk->flood, &hop);
    }
    return 0;
}

/* Fills this CPU's `struct flood` with a copy for the port in `slot` and one for each peer's FDB. */
__noinline int plan_copies_to_all_systems(const struct frame *frame, __u32 slot)
{
    struct flood_walk walk = {array_entry(&xlag_flood, 0)};
    struct hop hop = {.port = slot};

    if (!walk.flood || !frame)
        return DROP_NOWHERE_TO_FLOOD;
    walk.flood->frame = *frame;
    walk.flood->count = 0;
    add_copy(walk.flood, &hop);
    bpf_loop(PORT_SLOTS, add_peer_copy, &walk, 0);
    return STEP_FLOOD;
}
