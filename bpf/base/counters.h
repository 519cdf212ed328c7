/* Per-CPU counters. */
#pragma once
#include "maps.h"

INLINE void count_inline(__u32 counter)
{
    struct counters *counters = array_entry(&xlag_counters, 0);

    if (counters && counter < COUNTERS)
        counters->named[counter]++;
}

/* For the many places that are seldom reached. */
__noinline int count(__u32 counter)
{
    __u64 later = unknown(counter - COUNTERS);

    if (later < LATER_COUNTERS) {
        struct tallies *tallies = array_entry(&xlag_tallies, 0);

        if (tallies)
            tallies->named[wrap(later, LATER_COUNTERS)]++;
    } else {
        count_inline(counter);
    }
    return 0;
}

__noinline int count_detour(__u32 interface, __u32 detour)
{
    struct detours *detours = array_entry(&xlag_detours, 0);

    if (detours)
        detours->interfaces[wrap(interface, INTERFACE_SLOTS)][wrap(detour, DETOUR_ROOM)]++;
    return count(EVENT_SPLIT_HEADERS + detour);
}

INLINE void count_in(struct counters *counters, __u64 interface, __u64 length)
{
    struct traffic *traffic = &counters->interfaces[wrap(interface, INTERFACE_SLOTS)];

    traffic->in_pkts++;
    traffic->in_octets += length;
}

/* Only marks that the daemon has cleared are written, so the CPUs share their cache line in peace. */
INLINE void mark_traffic(void)
{
    __u16 *marks = (void *)heard.marks[0];

    if (unlikely(READ_ONCE(*marks) != 0x0101))
        *marks = 0x0101;
}

INLINE void count_out(struct counters *counters, __u64 interface, __u64 length)
{
    struct traffic *traffic = &counters->interfaces[wrap(interface, INTERFACE_SLOTS)];

    traffic->out_pkts++;
    traffic->out_octets += length;
    mark_traffic();
}
