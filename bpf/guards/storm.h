/*
 * Storm control. XDP drops while a port's limit is spent, and tc pays for the frames that pass, so a frame
 * that goes through both is paid for once.
 */
#pragma once
#include "../base/frame.h"
#include "guard.h"

#define BROADCAST_ADDRESS 0xffffffffffffULL
/* A loop shows as many floods, so every so many the daemon is told to probe their port and VLAN. */
#define FLOODS_PER_TAP 64

INLINE __u64 storm_class(__u64 destination)
{
    if (!is_group(destination))
        return STORM_UNKNOWN_UNICAST;
    return destination == BROADCAST_ADDRESS ? STORM_BROADCAST : STORM_MULTICAST;
}

INLINE struct limit *storm_limit(__u64 slot, __u64 class)
{
    return &guard_at(slot)->storms[class];
}

INLINE bool is_storming(const struct limit *limit)
{
    return limit->interval && is_spent(&limit->spent_until, bpf_ktime_get_coarse_ns());
}

/*
 * Group frames are policed where they arrive, before they can fill a peer link. Unicast is policed where it
 * turns out to be unknown, which under DRCP is at its gateway.
 */
INLINE bool is_policed(const struct frame *frame, int step, bool from_peer)
{
    if (!is_group(frame->destination))
        return step == STEP_FLOOD && frame->entry;
    return step < 0 && !from_peer && frame->destination != BPDU_ADDRESS && frame->destination != PVST_ADDRESS;
}

INLINE int storm_drop(const struct frame *frame, __u64 class)
{
    struct tallies *tallies = array_entry(&xlag_tallies, 0);

    if (tallies)
        tallies->storms[wrap(frame->entry, PORT_SLOTS)][class]++;
    tap_port(TAP_STORM, frame->interface, frame->entry, frame->vlan);
    return DROP_STORM_BROADCAST + class;
}

/* Returns `step` or the reason to drop. What a limit has to pay for becomes a flood, and so goes to tc. */
__noinline int xdp_police(const struct frame *frame, int step)
{
    if (!frame)
        return step;
    __u64 class = storm_class(frame->destination);
    struct limit *limit = storm_limit(frame->entry, class);

    if (is_storming(limit))
        return storm_drop(frame, class);
    return limit->interval ? STEP_FLOOD : step;
}

/* Returns `step` or the reason to drop. */
__noinline int tc_police(const struct frame *frame, int step)
{
    struct tapping *tapping = array_entry(&xlag_tapping, 0);

    if (!frame || !tapping)
        return step;
    __u64 class = storm_class(frame->destination);
    struct limit *limit = storm_limit(frame->entry, class);
    __u64 interval = READ_ONCE(limit->interval);

    if (interval && !spend(&limit->spent_until, interval))
        return storm_drop(frame, class);
    if (++tapping->interfaces[wrap(frame->interface, INTERFACE_SLOTS)].floods % FLOODS_PER_TAP == 0 &&
        guards.loop_protection)
        tap_port(TAP_FLOODS, frame->interface, frame->entry, frame->vlan);
    return step;
}
