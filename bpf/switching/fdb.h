/* Looks addresses up in the FDB, and reports the sources that it lacks. Only the daemon adds entries. */
#pragma once
#include "../base/counters.h"
#include "../base/frame.h"
#include "../guards/guard.h"

#define FDB_KEY ((1ULL << FDB_VALUE_SHIFT) - 1)

/* Each CPU reports a source once in this time, and this many sources a second from one interface. */
#define REPORT_AGAIN_NS 20000000ULL
#define REPORTS_PER_SECOND 150000
#define RECENT_REPORTS 512

struct learning {
    struct {
        __u64 address;
        __u64 when;
    } recent[RECENT_REPORTS];
    struct {
        __u32 second;
        __u32 reports;
    } budgets[INTERFACE_SLOTS];
};

PER_CPU(xlag_learning, struct learning);

/* Seeded, so that nobody can choose addresses that share a bucket. */
INLINE __u32 fdb_hash(__u64 mac)
{
    return mix(mix(state.fdb_seed, mac), mac >> 32);
}

INLINE __u64 fdb_key(__u64 mac, __u64 vlan, bool second)
{
    return mac | vlan / FDB_FEWEST_BUCKETS << FDB_VLAN_SHIFT | (__u64)second << FDB_CHOICE_SHIFT;
}

INLINE __u64 *fdb_bucket(__u32 buckets, __u32 hash, __u32 vlan)
{
    return array_entry(&xlag_fdb, buckets | ((hash + vlan) & (buckets - 1)));
}

/* The value under this key, or 0. Which entry has it cannot be predicted, so there is no branch. */
INLINE __u64 value_in(const __u64 *bucket, __u64 key)
{
    __u64 found = 0;

#pragma unroll
    for (int index = 0; index < FDB_BUCKET_SIZE; index++) {
        __u64 entry = READ_ONCE(bucket[index]);

        /* Only equal keys borrow, which sets all of the value's bits. */
        found |= entry & (((entry ^ key) & FDB_KEY) - 1);
    }
    return found >> FDB_VALUE_SHIFT;
}

/* Searches both buckets, in the order in which the daemon moves an entry, and sets `mark` if that is news. */
__noinline int fdb_search(__u64 mac, __u32 vlan, __u32 mark)
{
    __u32 hash = fdb_hash(mac), buckets = READ_ONCE(state.fdb_buckets);

#pragma unroll
    for (int second = 0; second <= 1; second++) {
        __u64 *bucket = fdb_bucket(buckets, second ? mix(hash, 0) : hash, vlan);
        __u64 key = fdb_key(mac, vlan, second);
        __u32 value = bucket ? value_in(bucket, key) : 0;

        if (!value)
            continue;
#pragma unroll
        for (int index = 0; index < FDB_BUCKET_SIZE; index++) {
            if (mark & ~value && (READ_ONCE(bucket[index]) & FDB_KEY) == key)
                __sync_fetch_and_or(&bucket[index], (__u64)mark << FDB_VALUE_SHIFT);
        }
        return value;
    }
    return 0;
}

/* Nearly every address is in its first bucket. */
INLINE __u64 fdb_guess(__u64 mac, __u64 vlan)
{
    __u64 *bucket = fdb_bucket(READ_ONCE(state.fdb_buckets), fdb_hash(mac), vlan);

    return bucket ? value_in(bucket, fdb_key(mac, vlan, false)) : 0;
}

INLINE __u64 fdb_lookup(__u64 mac, __u64 vlan)
{
    __u64 value = fdb_guess(mac, vlan);

    return likely(value) ? value : (__u32)fdb_search(mac, vlan, 0);
}

__noinline int report_sighting(__u64 mac, __u32 vlan, __u32 port, __u32 interface)
{
    struct learning *learning = array_entry(&xlag_learning, 0);
    struct sighting sighting = {0};
    __u64 address = mac | (__u64)vlan << FDB_VLAN_SHIFT, now = bpf_ktime_get_coarse_ns();
    __u32 second = now >> 30;

    if (!learning || !mac || is_group(mac))
        return 0;
    /* Two ports may share a place in `recent`, and a move between them is still news. */
    address ^= port * 0x9e3779b97f4a7c15ULL;
    typeof(*learning->recent) *recent =
        &learning->recent[wrap(mix(mix(port, address), address >> 32), RECENT_REPORTS)];
    typeof(*learning->budgets) *budget = &learning->budgets[wrap(interface, INTERFACE_SLOTS)];

    if (recent->address == address && now - recent->when < REPORT_AGAIN_NS)
        return 0;
    if (budget->second != second) {
        budget->second = second;
        budget->reports = 0;
    }
    sighting.mac = mac;
    sighting.vlan = vlan;
    sighting.port = port;
    if (budget->reports >= REPORTS_PER_SECOND ||
        bpf_ringbuf_output(&xlag_sightings, &sighting, sizeof(sighting), 0))
        return count(EVENT_LEARNING_LIMITED);
    budget->reports++;
    recent->address = address;
    recent->when = now;
    return 0;
}

/* Whether a frame from this entry's address on `port` is no news. */
INLINE bool is_up_to_date(__u32 entry, __u32 port)
{
    return (entry & (FDB_PORT | FDB_HIT)) == (port | FDB_HIT) || entry & FDB_STATIC;
}

/* The same from the address. Looking for one whole entry is quicker than picking out a value. */
INLINE bool is_known_source(__u64 mac, __u64 vlan, __u64 port)
{
    const __u64 compared = ~((__u64)FDB_ROUTED << FDB_VALUE_SHIFT);
    __u64 *bucket = fdb_bucket(READ_ONCE(state.fdb_buckets), fdb_hash(mac), vlan);
    __u64 wanted = fdb_key(mac, vlan, false) | (port | FDB_HIT) << FDB_VALUE_SHIFT;
    __s64 borrowed = 0;

    if (!bucket)
        return false;
#pragma unroll
    for (int index = 0; index < FDB_BUCKET_SIZE; index++)
        borrowed |= ((READ_ONCE(bucket[index]) ^ wanted) & compared) - 1;
    return likely(borrowed < 0) || is_up_to_date(fdb_search(mac, vlan, 0), port);
}

INLINE void learn(const struct frame *frame, __u32 port)
{
    /* Nobody answers these, and probes in thousands of VLANs would only fill the table. */
    if (unlikely(frame->bpdu || frame->destination == LOOP_PROBE_ADDRESS))
        return;
    __u32 entry = fdb_lookup(frame->source, frame->vlan);

    if (is_up_to_date(entry, port))
        return;
    if ((entry & FDB_PORT) == port)
        fdb_search(frame->source, frame->vlan, FDB_HIT);
    else
        report_sighting(frame->source, frame->vlan, port, frame->interface);
}
