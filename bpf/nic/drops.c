/*
 * Counts the frames that the kernel or a driver drops after the XDP program has forwarded them, as on a full
 * transmit ring. Several drivers count these nowhere. It is an object of its own, because it needs the
 * kernel's BTF, and is loaded only for hardware.
 */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

/* The loader finds these fields in the running kernel. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct ns_common {
    unsigned int inum;
};
struct net {
    struct ns_common ns;
};
struct net_device {
    int ifindex;
    struct {
        struct net *net;
    } nd_net;
};
#pragma clang attribute pop

/* Tracepoints fire for every network namespace. */
struct device_key {
    __u32 namespace;
    __u32 ifindex;
};

/* control/kernel/nics/driver-drops.ts reads them in this order. */
struct device_drops {
    /* By the interface that should have sent them. */
    __u64 transmit;
    /* By the interface that received them. */
    __u64 redirect;
};

/* The daemon adds its own interfaces. */
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 4096);
    __type(key, struct device_key);
    __type(value, struct device_drops);
} xlag_drops SEC(".maps");

static __always_inline struct device_drops *drops_of(__u64 argument)
{
    const struct net_device *device = (void *)argument;
    struct device_key key = {device->nd_net.net->ns.inum, device->ifindex};

    return bpf_map_lookup_elem(&xlag_drops, &key);
}

/* Once for each batch: (from, to, sent, dropped, error). */
SEC("tp_btf/xdp_devmap_xmit")
int xlag_batch(__u64 *arguments)
{
    __u32 dropped = arguments[3];
    struct device_drops *drops = dropped ? drops_of(arguments[1]) : NULL;

    if (drops)
        drops->transmit += dropped;
    return 0;
}

/* (device, program, verdict). A failed redirect comes here too, on some drivers, and is counted below. */
SEC("tp_btf/xdp_exception")
int xlag_echo(__u64 *arguments)
{
    struct device_drops *drops = (__u32)arguments[2] == XDP_TX ? drops_of(arguments[0]) : NULL;

    if (drops)
        drops->transmit++;
    return 0;
}

SEC("tp_btf/xdp_redirect_err")
int xlag_redirect(__u64 *arguments)
{
    struct device_drops *drops = drops_of(arguments[0]);

    if (drops)
        drops->redirect++;
    return 0;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
