/*
 * Some drivers drop the link even to replace one XDP program with another. They run this stub, which outlives
 * every build, and an upgrade changes only the program that it calls. A later build keeps the stub that it
 * finds pinned, so a change here needs a new version in control/kernel/dataplane/programs.ts.
 */
#pragma once
#include "../base/base.h"

struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} xlag_current SEC(".maps");

SEC("xdp.frags")
int xlag_stub(struct xdp_md *context)
{
    bpf_tail_call(context, &xlag_current, 0);
    return XDP_PASS;
}
