/* The maps, and the way from a slot number to what is in it. */
#pragma once
#include "envelope.h"
#include "layout.h"

#define SHARED_ARRAY(name, value_type, count)                                                                \
    struct {                                                                                                 \
        __uint(type, BPF_MAP_TYPE_ARRAY);                                                                    \
        __uint(map_flags, BPF_F_MMAPABLE);                                                                   \
        __uint(max_entries, count);                                                                          \
        __type(key, __u32);                                                                                  \
        __type(value, value_type);                                                                           \
    } name SEC(".maps")

#define PER_CPU(name, value_type)                                                                            \
    struct {                                                                                                 \
        __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);                                                             \
        __uint(max_entries, 1);                                                                              \
        __type(key, __u32);                                                                                  \
        __type(value, value_type);                                                                           \
    } name SEC(".maps")

/* No other variable may join it in the .bss map. A variable takes neither a lookup nor a register. */
struct state state;

/* A new map starts with these values, which are those of the releases that lack it. */
struct framing framing SEC(".data.framing") = {.tag = bpf_htons(ETH_P_8021Q)};

/* A variable, so that the express path needs no lookup. */
struct heard heard SEC(".bss.heard");

SHARED_ARRAY(xlag_tables, struct tables, TABLE_SLOTS);
SHARED_ARRAY(xlag_fdb, struct fdb_bucket, 2 * FDB_MOST_BUCKETS);
SHARED_ARRAY(xlag_labels, struct labels, 1);
PER_CPU(xlag_counters, struct counters);
PER_CPU(xlag_tallies, struct tallies);
PER_CPU(xlag_detours, struct detours);

/* Twice the limit on services: a new map is written before the old one goes. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 131072);
    __type(key, struct service_key);
    __type(value, __u16);
} xlag_services SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 16384);
    __type(key, struct shared_address);
    __type(value, __u8);
} xlag_shared SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 4 << 20);
} xlag_sightings SEC(".maps");

/* Keeps in the BTF the types that no map mentions. */
const volatile struct {
    enum constant constant;
    enum interface_flag interface_flag;
    enum algorithm algorithm;
    enum port_kind port_kind;
    enum peer_link_use peer_link_use;
    enum detour detour;
    enum observation_kind observation_kind;
    enum observer_constant observer_constant;
    enum fdb_bits fdb_bits;
    enum counter counter;
    enum later_counter later_counter;
    enum storm_class storm_class;
    enum tap_kind tap_kind;
    struct tap tap;
    enum peer_kind peer_kind;
    struct sighting sighting;
    struct cached_route cached_route;
} exported_types;

INLINE void *array_entry(void *map, __u32 key)
{
    return bpf_map_lookup_elem(map, &key);
}

/* An array's place in the state fits in the offset of a load, where it costs no instruction. */
INLINE struct state *state_moved_by(__u64 octets)
{
    return opaque((void *)&state + octets);
}

INLINE struct port *port_at(__u64 slot)
{
    return state_moved_by(wrap(slot, PORT_SLOTS) * sizeof(struct port))->ports;
}

INLINE struct interface *interface_at(__u64 slot)
{
    return state_moved_by(wrap(slot, INTERFACE_SLOTS) * sizeof(struct interface))->interfaces;
}

INLINE __u32 lag_slot(__u32 id)
{
    return id < LAG_IDS ? READ_ONCE(state.lag_ports[wrap(id, LAG_IDS)]) : 0;
}

/* Global functions such as this are verified once, however many callers they have. */
__noinline int find_displaced_interface(__u32 ifindex)
{
    for (__u32 probe = 1; probe < INTERFACE_PROBES; probe++) {
        __u32 slot = (ifindex + probe * INTERFACE_STRIDE) % INTERFACE_SLOTS;

        if (interface_at(slot)->ifindex == ifindex)
            return slot;
    }
    return 0;
}

INLINE __u32 find_interface(__u32 ifindex)
{
    if (likely(interface_at(ifindex)->ifindex == ifindex))
        return ifindex % INTERFACE_SLOTS;
    return find_displaced_interface(ifindex);
}
