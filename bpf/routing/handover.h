/* How the XDP program gives a frame to the routing program, which is an object of its own. */
#pragma once
#include "../base/maps.h"

/* Pinned: the routing program of one build may be called by the XDP program of the next. */
struct handover {
    /* As in struct frame. */
    __u32 hash;
    __u32 length;
    __u16 interface;
    /* The port slot of the host interface that the frame is for. */
    __u16 host;
    /* The envelope is off, but still lies in front of the frame. */
    __u8 envelope_length;
    __u8 tagged;
};

PER_CPU(xlag_handover, struct handover);

#define PROGRAM_SLOT(name)                                                                                   \
    struct {                                                                                                 \
        __uint(type, BPF_MAP_TYPE_PROG_ARRAY);                                                               \
        __uint(max_entries, 1);                                                                              \
        __type(key, __u32);                                                                                  \
        __type(value, __u32);                                                                                \
    } name SEC(".maps")
