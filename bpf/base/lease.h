/* The daemon's lease. Reading the clock costs a call, so it is read once a jiffy, or when the lease changes.
 */
#pragma once
#include "maps.h"

/*
 * The jiffy plus the lease's end, when the lease was last found to hold. As one word it needs no lock. It
 * lies outside .bss, which is the pinned state.
 */
__u64 lease_checked SEC(".data.lease");

__noinline int check_lease(void)
{
    __u64 until = READ_ONCE(state.lease_until), moment = bpf_jiffies64() + until;

    if (bpf_ktime_get_coarse_ns() >= until)
        return false;
    lease_checked = moment;
    return true;
}

INLINE bool lease_holds(void)
{
    return likely(bpf_jiffies64() + READ_ONCE(state.lease_until) == READ_ONCE(lease_checked)) ||
           check_lease();
}
