/*
 * The program of `xlag selftest`. It writes what it sees of a test frame into the frame's source address, and
 * then passes the frame on, or sends it back by the way that the data plane forwards. Other frames pass
 * untouched.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

/* control/tools/selftest/frames.ts has the same values. */
#define MARK 0x02786c73
enum task {
    LOOK = 1,
    BOUNCE,
    DONE
};
enum sight {
    SAW_TAG = 1,
    SAW_HEADERS = 2,
    HAD_HEADROOM = 4
};

/* The longest envelope with a sync VLAN's tag, and the headers that the data plane reads inside it. */
#define ENVELOPE 64
#define HEADERS 128

struct test_header {
    __be32 mark;
    __be16 number;
    __u8 source_prefix;
    __u8 task;
    __u8 sights;
    __u8 unused;
    __be16 queue;
    __be16 ether_type;
} __attribute__((packed));

static __always_inline bool has_headroom(struct xdp_md *context)
{
    return !bpf_xdp_adjust_head(context, -ENVELOPE) && !bpf_xdp_adjust_head(context, ENVELOPE);
}

SEC("xdp.frags")
int xlag_selftest(struct xdp_md *context)
{
    struct test_header header;

    if (bpf_xdp_load_bytes(context, 0, &header, sizeof(header)) || header.mark != bpf_htonl(MARK) ||
        header.task == DONE)
        return XDP_PASS;
    __u64 linear = (long)context->data_end - (long)context->data;
    bool bounce = header.task == BOUNCE;

    if (header.ether_type == bpf_htons(ETH_P_8021Q) || header.ether_type == bpf_htons(ETH_P_8021AD))
        header.sights |= SAW_TAG;
    if (linear >= HEADERS || linear == bpf_xdp_get_buff_len(context))
        header.sights |= SAW_HEADERS;
    if (header.sights & SAW_HEADERS && has_headroom(context))
        header.sights |= HAD_HEADROOM;
    header.task = DONE;
    header.queue = bpf_htons(context->rx_queue_index);
    if (bpf_xdp_store_bytes(context, 0, &header, sizeof(header)))
        return XDP_DROP;
    return bounce ? bpf_redirect(context->ingress_ifindex, 0) : XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
