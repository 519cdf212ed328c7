/* Per-CPU counters. */
#pragma once
#include "maps.h"

__noinline int count(__u32 counter)
{
    struct counters *counters = array_entry(&xlag_counters, 0);

    if (counters && counter < COUNTERS)
        counters->named[counter]++;
    return 0;
}

INLINE void count_in(struct counters *counters, __u64 interface, __u64 length)
{
    struct traffic *traffic = &counters->interfaces[wrap(interface, INTERFACE_SLOTS)];

    traffic->in_pkts++;
    traffic->in_octets += length;
}

INLINE void count_out(struct counters *counters, __u64 interface, __u64 length)
{
    struct traffic *traffic = &counters->interfaces[wrap(interface, INTERFACE_SLOTS)];

    traffic->out_pkts++;
    traffic->out_octets += length;
}
