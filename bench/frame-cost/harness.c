/* The programs around a device under test. bench/frame-cost/testbed.ts chooses the ifindexes that they rely
 * on. */
#include "../../bpf/envelope.h"

#define OTHER_END_OF_WIRE 1024
#define UDP_SOURCE_PORT 34

/* The feeder, and the bare redirect that xlag is compared with. */
SEC("xdp")
int redirect(struct xdp_md *context)
{
    return bpf_redirect(context->ingress_ifindex + 1, 0);
}

/* What any LAG must pay: the kernel's queues are cheaper when all frames go one way. */
SEC("xdp")
int spread(struct xdp_md *context)
{
    __u8 *source_port = (void *)(long)context->data + UDP_SOURCE_PORT;

    if ((void *)(source_port + 1) > (void *)(long)context->data_end)
        return XDP_DROP;
    return bpf_redirect(context->ingress_ifindex + 1 + (*source_port & 1), 0);
}

SEC("xdp")
int sink(void)
{
    return XDP_DROP;
}

/* A sink for data frames in the middle of a peer link, which lets the protocols through. */
SEC("xdp")
int wire(struct xdp_md *context)
{
    struct ethhdr *ethernet = (void *)(long)context->data;
    struct peer_header *header = (void *)(ethernet + 1);

    if ((void *)(header + 1) > (void *)(long)context->data_end)
        return XDP_DROP;
    if (ethernet->h_proto == bpf_htons(ETH_P_PEER_LINK) && (header->version_and_kind & 0xf) < KIND_PROBE)
        return XDP_DROP;
    return bpf_redirect(context->ingress_ifindex ^ OTHER_END_OF_WIRE, 0);
}
