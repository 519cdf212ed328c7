/* Looks addresses up in the FDB, and reports the sources that it lacks. Only the daemon adds entries. */
#pragma once
#include "counters.h"
#include "frame.h"

#define FDB_SHIFT 48
#define FDB_KEY (0xffffffffffffULL | (__u64)FDB_FRONT << FDB_SHIFT)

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
INLINE __u32 fdb_hash(const struct state *state, __u64 mac)
{
    return mix(mix(state->fdb_seed, mac), mac >> 32);
}

INLINE __u64 fdb_key(__u64 mac, enum fdb_bits place)
{
    return mac | (__u64)place << FDB_SHIFT;
}

INLINE __u64 *front_bucket(struct state *state, __u32 hash, __u32 vlan)
{
    return state->fdb_front[wrap((hash >> 16) + vlan, FDB_FRONT_BUCKETS)];
}

INLINE __u64 *large_bucket(__u32 half, __u32 vlan)
{
    return array_entry(&xlag_fdb, (half + vlan) % FDB_BUCKETS);
}

/* The entry's upper bits, or 0. Sets `mark` in it, writing only if that is news. */
INLINE __u32 search_bucket(__u64 *bucket, int size, __u64 key, __u32 mark)
{
#pragma unroll
    for (int index = 0; index < FDB_BUCKET_SIZE; index++) {
        if (!bucket || index >= size)
            break;
        __u64 entry = READ_ONCE(bucket[index]);

        if ((entry & FDB_KEY) != key)
            continue;
        if (mark & ~(entry >> FDB_SHIFT))
            __sync_fetch_and_or(&bucket[index], (__u64)mark << FDB_SHIFT);
        return entry >> FDB_SHIFT;
    }
    return 0;
}

__noinline int search_large(__u64 mac, __u32 vlan, __u32 hash, __u32 mark)
{
    __u32 found =
        search_bucket(large_bucket(hash >> 16, vlan), FDB_BUCKET_SIZE, fdb_key(mac, FDB_FIRST_CHOICE), mark);

    return found
               ?: search_bucket(large_bucket(hash, vlan), FDB_BUCKET_SIZE, fdb_key(mac, FDB_SECOND_CHOICE),
                                mark);
}

/* The entry if it has this key, or else 0, without a branch to mispredict. */
INLINE __u64 if_keyed(__u64 entry, __u64 key)
{
    __s64 negative_if_equal = ((entry & FDB_KEY) ^ key) - 1;

    /* The compiler would turn it back into a branch. */
    asm("" : "+r"(negative_if_equal));
    return entry & negative_if_equal >> 63;
}

INLINE __u32 fdb_lookup(struct state *state, __u64 mac, __u32 vlan)
{
    __u32 hash = fdb_hash(state, mac);
    __u64 *bucket = front_bucket(state, hash, vlan), key = fdb_key(mac, FDB_FRONT);
    __u64 entry = if_keyed(READ_ONCE(bucket[0]), key) | if_keyed(READ_ONCE(bucket[1]), key);

    return likely(entry) ? entry >> FDB_SHIFT : (__u32)search_large(mac, vlan, hash, 0);
}

__noinline int fdb_mark(__u64 mac, __u32 vlan, __u32 mark)
{
    struct state *state = array_entry(&xlag_state, 0);

    if (!state)
        return 0;
    __u32 hash = fdb_hash(state, mac);

    return search_bucket(front_bucket(state, hash, vlan), FDB_FRONT_BUCKET_SIZE, fdb_key(mac, FDB_FRONT),
                         mark)
               ?: (__u32)search_large(mac, vlan, hash, mark);
}

__noinline int report_sighting(__u64 mac, __u32 vlan, __u32 port, __u32 interface)
{
    struct learning *learning = array_entry(&xlag_learning, 0);
    struct sighting sighting = {0};
    __u64 address = mac | (__u64)vlan << FDB_SHIFT, now = bpf_ktime_get_coarse_ns();
    __u32 second = now >> 30;

    if (!learning || !mac || is_group(mac))
        return 0;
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

INLINE void learn(struct state *state, const struct frame *frame, __u32 port)
{
    __u32 entry = fdb_lookup(state, frame->source, frame->vlan);

    if (likely((entry & (FDB_PORT | FDB_HIT)) == (port | FDB_HIT)) || entry & FDB_STATIC)
        return;
    if ((entry & FDB_PORT) == port)
        fdb_mark(frame->source, frame->vlan, FDB_HIT);
    else
        report_sighting(frame->source, frame->vlan, port, frame->interface);
}
