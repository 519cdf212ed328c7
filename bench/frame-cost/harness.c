/* The programs around a device under test. bench/frame-cost/testbed.ts chooses the ifindexes that they rely
 * on. */
#include "../../bpf/switching/egress.h"
#include "../../bpf/switching/fdb.h"

#define OTHER_END_OF_WIRE 1024
#define UDP_SOURCE_PORT 34

/* A baseline's interfaces by their ifindexes. xlag redirects by such a map too, which is the quicker way. */
struct {
    __uint(type, BPF_MAP_TYPE_DEVMAP);
    __uint(max_entries, 16);
    __type(key, __u32);
    __type(value, __u32);
} devices SEC(".maps");

SEC("xdp")
int feed(struct xdp_md *context)
{
    return bpf_redirect(context->ingress_ifindex + 1, 0);
}

/* The bare redirect that xlag is compared with. */
SEC("xdp")
int redirect(struct xdp_md *context)
{
    return bpf_redirect_map(&devices, context->ingress_ifindex + 1, 0);
}

/* What any LAG must pay: the kernel's queues are cheaper when all frames go one way. */
SEC("xdp")
int spread(struct xdp_md *context)
{
    __u8 *source_port = (void *)(long)context->data + UDP_SOURCE_PORT;

    if ((void *)(source_port + 1) > (void *)(long)context->data_end)
        return XDP_DROP;
    return bpf_redirect_map(&devices, context->ingress_ifindex + 1 + (*source_port & 1), 0);
}

/*
 * The same after xlag's three lookups: the source, the destination and the link. It checks nothing and counts
 * nothing. Its tables are empty, and as large as xlag's are for 2,048 addresses.
 */
SEC("xdp")
int lookups(struct xdp_md *context)
{
    struct ethhdr *ethernet = (void *)(long)context->data;
    struct iphdr *ip = (void *)(ethernet + 1);
    __u16 *ports = (void *)(ip + 1);

    if ((void *)(ports + 2) > (void *)(long)context->data_end)
        return XDP_DROP;
    if (!state.fdb_buckets)
        state.fdb_buckets = FDB_FEWEST_BUCKETS;
    if (fdb_guess(load_mac(ethernet->h_source), 1))
        return XDP_DROP;
    struct port *lag = port_at(fdb_guess(load_mac(ethernet->h_dest), 1));
    struct frame frame = {.hash = flow_hash(mix(0, ip->saddr), mix(0, ip->daddr), ports[0], ports[1])};

    return bpf_redirect_map(&devices,
                            context->ingress_ifindex + 1 + (frame.hash & 1) + link_of(&frame, lag, false), 0);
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
    header = (void *)header + UDP_HEADERS;
    if (ethernet->h_proto == bpf_htons(ETH_P_IP) && (void *)(header + 1) <= (void *)(long)context->data_end &&
        (header->version_and_kind & 0xf) < KIND_PROBE)
        return XDP_DROP;
    return bpf_redirect(context->ingress_ifindex ^ OTHER_END_OF_WIRE, 0);
}
