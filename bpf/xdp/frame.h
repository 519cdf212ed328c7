/* Reads the frame that XDP was given. */
#pragma once
#include "../base/maps.h"
#include "../base/parse.h"

/* A veth splits no frame into buffers shorter than this. */
#define SHORTEST_BUFFER 1024
/* A power of two above the length of any envelope. */
#define SKIP_LIMIT 64

INLINE void *xdp_start(const struct xdp_md *context)
{
    return (void *)(long)context->data;
}

INLINE void *xdp_end(const struct xdp_md *context)
{
    return (void *)(long)context->data_end;
}

/* 0 if the driver has left some of the headers outside the first buffer, where only tc can get at them. */
INLINE __u64 xdp_length(struct xdp_md *context, const struct interface *interface)
{
    __u64 linear = xdp_end(context) - xdp_start(context);

    if (interface->flags & INTERFACE_VETH && linear < SHORTEST_BUFFER)
        return linear;
    __u64 length = bpf_xdp_get_buff_len(context);

    return linear == length || linear >= LONGEST_ENVELOPE + HEADERS ? length : 0;
}

/* Whether the driver has left room in front of the frame for any envelope. The frame stays as it is. */
INLINE bool has_headroom(struct xdp_md *context)
{
    return !bpf_xdp_adjust_head(context, -LONGEST_ENVELOPE) &&
           !bpf_xdp_adjust_head(context, LONGEST_ENVELOPE);
}

/*
 * Reads the frame that starts `skip` octets in. Not inlined: the verifier would walk the
 * rest of the program once for each shape of frame.
 */
__noinline int xdp_parse(struct xdp_md *context, __u32 skip, struct frame *frame)
{
    return frame &&
           parse((struct cursor){xdp_start(context) + wrap(skip, SKIP_LIMIT), xdp_end(context), false}, frame,
                 0, 0);
}
