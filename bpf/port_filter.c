/*
 * The filter of the packet sockets that many interfaces share. It passes the control frames of the listed
 * interfaces, and rations each interface, so that a flood on one cannot fill a socket for the others.
 */
#include <linux/if_packet.h>
#include "base/frame.h"

/* An interface may send a burst of 64 frames, and 640 a second. */
#define NANOSECONDS_PER_FRAME (1000000000ull / 640)
#define BURST (64 * NANOSECONDS_PER_FRAME)
#define MOST_INTERFACES 4096

/* control/kernel/linux/port-socket.ts reads `discards`. */
struct ration {
    __u64 discards;
    /* When the frames that were passed will have been paid for. */
    __u64 paid_at;
};

/* By ifindex. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, MOST_INTERFACES);
    __type(key, __u32);
    __type(value, struct ration);
} xlag_rations SEC(".maps");

/* The kernel has taken the outer VLAN tag off. */
INLINE bool is_control(struct __sk_buff *skb)
{
    struct ethhdr header __attribute__((aligned(4)));

    if (bpf_skb_load_bytes(skb, 0, &header, sizeof(header)) < 0)
        return false;
    switch (bpf_ntohs(header.h_proto)) {
    case ETH_P_SLOW:
    case ETH_P_LLDP:
        /* A socket for one EtherType is not told of a tag. This shows any whose VID is not 0. */
        return skb->pkt_type != PACKET_OTHERHOST || !is_group(load_mac(header.h_dest));
    case ETH_P_DRCP:
        return true;
    case ETH_P_MSLACP:
        /* Anybody may use this EtherType, so away from peer links only the group address counts. */
        return load_mac(header.h_dest) == MSLACP_GROUP;
    default:
        return false;
    }
}

SEC("socket")
int xlag_ports(struct __sk_buff *skb)
{
    __u32 ifindex = skb->ifindex;
    struct ration *ration;
    __u64 now, paid_at;

    if (!is_control(skb))
        return 0;
    ration = bpf_map_lookup_elem(&xlag_rations, &ifindex);
    if (!ration)
        return 0;

    /* CPUs that race here pass a frame or two too many, which does no harm. */
    now = bpf_ktime_get_ns();
    paid_at = ration->paid_at > now ? ration->paid_at : now;
    if (paid_at - now >= BURST) {
        __sync_fetch_and_add(&ration->discards, 1);
        return 0;
    }
    ration->paid_at = paid_at + NANOSECONDS_PER_FRAME;
    return skb->len;
}
