/* Copies frames to captures and to the sFlow sampler. While there is none, a frame costs one test of one
 * word. */
#pragma once
#include "../base/counters.h"

struct observers observers SEC(".bss.observers");

PER_CPU(xlag_specimens, struct specimen);

/* Each observer brings its own ring, so none takes memory otherwise. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
    __uint(max_entries, OBSERVERS);
    __type(key, __u32);
    __array(
        values, struct {
            __uint(type, BPF_MAP_TYPE_RINGBUF);
            /* Only a pattern. It must be whole pages, which on some machines are this large. */
            __uint(max_entries, 64 << 10);
        });
} xlag_rings SEC(".maps");

INLINE __u32 observers_on(void)
{
    return *(const volatile __u32 *)observers.on;
}

INLINE bool is_capturing(void)
{
    return unlikely(observers_on() >> 8);
}

/* From 1 to LONGEST_OBSERVED, in a way that Linux 6.1's verifier can follow. */
INLINE __u64 snapped(__u64 length, __u64 snap)
{
    return wrap((length < snap ? length : snap) - 1, LONGEST_OBSERVED) + 1;
}

INLINE bool is_still_there(__u32 index)
{
    if (bpf_ktime_get_coarse_ns() < READ_ONCE(observers.each[index].until))
        return true;
    observers.on[index] = false;
    return false;
}

/* Who wants a frame, packed into one number so that a global function can return it. */
union audience {
    int packed;
    struct {
        /* A bit for each observer that wants it now, and for each that wants it if it is dropped. */
        __u8 now;
        __u8 if_dropped;
        __u16 snap;
    };
};

/* `hook` is where the frame is arriving, or 0 if it is leaving. Only a frame's first hook shows its arrival.
 */
__noinline int find_audience(__u32 slot, __u32 hook)
{
    __u32 now = 0, if_dropped = 0, snap = 0;

#pragma unroll
    for (__u32 index = 0; index < OBSERVERS; index++) {
        struct observer *observer = &observers.each[index];

        if (!READ_ONCE(observers.on[index]))
            continue;
        __u32 first_hook = observer->interfaces[wrap(slot, INTERFACE_SLOTS)];

        if (index == SAMPLER && (!hook || hook != first_hook || bpf_get_prandom_u32() > observer->chance))
            continue;
        if (!is_still_there(index) || !first_hook)
            continue;
        if (observer->drops ? !hook : hook && hook != first_hook)
            continue;
        if (observer->drops)
            if_dropped |= 1 << index;
        else
            now |= 1 << index;
        snap = snap > observer->snap ? snap : observer->snap;
    }
    return (union audience){.now = now, .if_dropped = if_dropped, .snap = snap}.packed;
}

/* Gives this CPU's specimen to the observers whose bits are set. They poll, so nobody is woken. */
__noinline int publish(__u32 audience, __u32 kind, __u32 reason)
{
    struct specimen *specimen = array_entry(&xlag_specimens, 0);

    if (!specimen)
        return 0;
    struct observation *observation = &specimen->observation;

    observation->time = bpf_ktime_get_ns();
    observation->kind = kind;
    observation->reason = reason;
#pragma unroll
    for (__u32 index = 0; index < OBSERVERS; index++) {
        void *ring = audience >> index & 1 ? array_entry(&xlag_rings, index) : NULL;

        if (!ring)
            continue;
        __u64 captured = snapped(observation->length, observers.each[index].snap);

        observation->captured = captured;
        if (bpf_ringbuf_output(ring, observation, sizeof(*observation) + captured, BPF_RB_NO_WAKEUP))
            __sync_fetch_and_add(&observers.each[index].missed, 1);
    }
    return 0;
}

/* This CPU's specimen, for the caller to copy a frame into. NULL if nobody wants the frame. */
INLINE struct specimen *begin_specimen(union audience audience, __u32 slot, __u32 length)
{
    struct specimen *specimen = audience.packed || is_capturing() ? array_entry(&xlag_specimens, 0) : NULL;

    if (!specimen)
        return NULL;
    specimen->if_dropped = audience.if_dropped;
    specimen->observation = (struct observation){.length = length, .interface = slot};
    return audience.packed ? specimen : NULL;
}

INLINE void observe_skb(struct __sk_buff *skb, union audience audience, __u32 slot, __u32 kind)
{
    struct specimen *specimen = begin_specimen(audience, slot, skb->len);

    if (!specimen || bpf_skb_load_bytes(skb, 0, specimen->frame, snapped(skb->len, audience.snap)))
        return;
    if (skb->vlan_present) {
        specimen->observation.tag_type = bpf_ntohs(skb->vlan_proto);
        specimen->observation.tci = skb->vlan_tci;
    }
    if (audience.now)
        publish(audience.now, kind, 0);
}

__noinline int observe_in_tc(struct __sk_buff *skb, __u32 slot)
{
    observe_skb(skb, (union audience){.packed = find_audience(slot, OBSERVE_IN_TC)}, slot, OBSERVED_IN);
    return 0;
}

/* Returns whether a capture runs. */
__noinline int observe_in_xdp(struct xdp_md *context, __u32 slot, __u32 hook)
{
    union audience audience = {.packed = find_audience(slot, hook)};

    if (!audience.packed && !is_capturing())
        return false;
    __u32 length = bpf_xdp_get_buff_len(context);
    struct specimen *specimen = begin_specimen(audience, slot, length);

    if (specimen && !bpf_xdp_load_bytes(context, 0, specimen->frame, snapped(length, audience.snap)) &&
        audience.now)
        publish(audience.now, hook ? OBSERVED_IN : OBSERVED_OUT, 0);
    return is_capturing();
}

INLINE void observe_leaving(struct xdp_md *context, __u32 slot)
{
    if (is_capturing())
        observe_in_xdp(context, slot, 0);
}

/* Counts a drop, and shows the frame as it arrived to those who want it. */
__noinline int count_drop(__u32 reason)
{
    struct specimen *specimen = is_capturing() ? array_entry(&xlag_specimens, 0) : NULL;

    if (specimen && specimen->if_dropped)
        publish(specimen->if_dropped, OBSERVED_DROP, reason);
    return count(reason);
}
