/*
 * An untagged BPDU speaks for all the VLANs of its port, so it leaves, untagged, by every port that has one
 * of them. Inside the programs its VLAN is 0. On a peer link the set of its VLANs follows it.
 */
#pragma once
#include "guard.h"

/* A longer one would not fit on a peer link together with its VLANs, and is switched as data. */
#define LONGEST_BPDU 1000
/* A blocked port passes BPDUs this seldom, so that one which circles dies out. */
#define BPDU_INTERVAL (100 * MILLISECOND)

/* Those of the BPDU that this CPU is forwarding. */
PER_CPU(xlag_bpdu_vlans, struct vlan_set);

/* `spent_until` is the ration of one direction. */
INLINE bool lets_bpdu_through(const struct guard *guard, __u64 *spent_until)
{
    return !guard->blocked || (guard->passes_bpdus && spend(spent_until, BPDU_INTERVAL));
}

__noinline int shares_bpdu_vlan(__u32 slot)
{
    struct vlan_set *vlans = array_entry(&xlag_bpdu_vlans, 0);
    struct guard *guard = guard_at(slot);
    __u64 shared = 0;

    if (!vlans)
        return false;
#pragma nounroll
    for (__u64 word = 0; word < VLANS / 64; word++)
        shared |= vlans->words[word] & guard->vlans.words[word];
    return shared != 0;
}

__noinline int sends_bpdu(__u32 slot)
{
    struct guard *guard = guard_at(slot);

    return shares_bpdu_vlan(slot) && lets_bpdu_through(guard, &guard->bpdus_out);
}
