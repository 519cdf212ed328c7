/* What the guards share: each port's settings, a rate limit, and the way to the daemon. */
#pragma once
#include "../base/counters.h"

/* As they lie in memory: 01-80-C2-00-00-00, 01-00-0C-CC-CC-CD and 03-78-6C-61-67-4C. */
#define BPDU_ADDRESS 0xc28001ULL
#define PVST_ADDRESS 0xcdcccc0c0001ULL
#define LOOP_PROBE_ADDRESS 0x4c67616c7803ULL

#define MILLISECOND 1000000ULL
/* A limit lets through at once what it allows in this time. It must be longer than a jiffy. */
#define BURST (100 * MILLISECOND)

struct guards guards SEC(".bss.guards");

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 256 << 10);
} xlag_taps SEC(".maps");

/* How much each interface has had to say to the daemon from this CPU. */
struct tapping {
    struct {
        __u64 spent_until[TAP_KINDS];
        __u64 floods;
    } interfaces[INTERFACE_SLOTS];
};

PER_CPU(xlag_tapping, struct tapping);

INLINE struct guard *guard_at(__u64 slot)
{
    return opaque(&guards.ports[wrap(slot, PORT_SLOTS)]);
}

/* A limit is one word: the time until which its frames are paid for. Over the limit, nobody writes to it. */
INLINE bool is_spent(const __u64 *spent_until, __u64 now)
{
    return READ_ONCE(*spent_until) > now + BURST;
}

/* Pays `interval` nanoseconds for one frame, unless the limit is spent. */
INLINE bool spend(__u64 *spent_until, __u64 interval)
{
    __u64 now = bpf_ktime_get_coarse_ns();

    if (is_spent(spent_until, now))
        return false;
    if (READ_ONCE(*spent_until) < now)
        *spent_until = now + interval;
    else
        __sync_fetch_and_add(spent_until, interval);
    return true;
}

INLINE __u64 tap_interval(__u32 kind)
{
    if (kind == TAP_PROBE)
        return 5 * MILLISECOND;
    return kind == TAP_FOREIGN_PROBE || kind == TAP_STRAY ? 20 * MILLISECOND : 200 * MILLISECOND;
}

/* Each kind has a ration of its own, so that a storm of one cannot hide another. */
__noinline int may_tap(__u32 kind, __u32 interface)
{
    struct tapping *tapping = array_entry(&xlag_tapping, 0);
    __u64 index = unknown(kind);

    return tapping && index < TAP_KINDS &&
           spend(&tapping->interfaces[wrap(interface, INTERFACE_SLOTS)].spent_until[index],
                 tap_interval(kind));
}

/* A record for the caller to submit, or NULL. It is not built on the stack, which has no room for it. */
INLINE struct tap *begin_tap(__u32 kind, __u32 interface, __u32 port, __u32 vlan)
{
    struct tap *tap = may_tap(kind, interface) ? bpf_ringbuf_reserve(&xlag_taps, sizeof(*tap), 0) : NULL;

    if (tap) {
        tap->kind = kind;
        tap->length = 0;
        tap->port = port;
        tap->vlan = vlan;
    }
    return tap;
}

__noinline int tap_port(__u32 kind, __u32 interface, __u32 port, __u32 vlan)
{
    struct tap *tap = begin_tap(kind, interface, port, vlan);

    if (tap)
        bpf_ringbuf_submit(tap, 0);
    return 0;
}

/* A blocked port is one without VLANs, so known unicast never has to ask whether a port is blocked. */
__noinline int why_not_carried(__u32 slot)
{
    return guard_at(slot)->blocked ? DROP_PORT_BLOCKED : DROP_VLAN;
}
