/*
 * Sorts the frames of the EVPN trunk into one kernel bridge for each VLAN, and back. It does the work of
 * 802.1Q devices or of a VLAN-filtering bridge, which a kernel may lack.
 * control/kernel/dataplane/vlan-sorter.ts fills the maps. They are not pinned: the filters keep them alive
 * until the next daemon replaces those.
 */
#include <linux/pkt_cls.h>
#include "base/base.h"

#define VLANS 4096
/* 01:80:c2:00:00:00 to 0f, as load_mac reads them. */
#define RESERVED_GROUP 0xc28001
#define RESERVED_MASK 0xf0ffffffffff

/* The ifindex of each VLAN's bridge port, or 0. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, VLANS);
    __type(key, __u32);
    __type(value, __u32);
} xlag_evpn_ports SEC(".maps");

struct way_back {
    /* The ifindex of the LAG's member. */
    __u32 member;
    __u16 tag_type;
    __u16 vlan;
};

/* By the ifindex of a bridge port. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, VLANS);
    __type(key, __u32);
    __type(value, struct way_back);
} xlag_evpn_vlans SEC(".maps");

/* BPDUs and their like. No spanning tree reaches across the fabric. */
INLINE bool stays_in_rack(const struct __sk_buff *skb)
{
    void *start = (void *)(long)skb->data;

    return start + ETH_HLEN > (void *)(long)skb->data_end ||
           (load_mac(start) & RESERVED_MASK) == RESERVED_GROUP;
}

/* At the trunk's ingress. */
SEC("tc")
int xlag_to_bridge(struct __sk_buff *skb)
{
    __u32 vlan = skb->vlan_tci % VLANS;
    __u32 *port = bpf_map_lookup_elem(&xlag_evpn_ports, &vlan);

    if (!skb->vlan_present || !port || !*port || stays_in_rack(skb) || bpf_skb_vlan_pop(skb))
        return TC_ACT_SHOT;
    return bpf_redirect(*port, BPF_F_INGRESS);
}

/* At each bridge port's egress. The frame goes straight to the member's tc program, and so keeps its
 * offloads. */
SEC("tc")
int xlag_to_switch(struct __sk_buff *skb)
{
    __u32 port = skb->ifindex;
    struct way_back *way = bpf_map_lookup_elem(&xlag_evpn_vlans, &port);

    if (!way || stays_in_rack(skb) || bpf_skb_vlan_push(skb, bpf_htons(way->tag_type), way->vlan))
        return TC_ACT_SHOT;
    return bpf_redirect(way->member, BPF_F_INGRESS);
}

/* On each bridge's own interface, by which a VLAN's hosts could else talk to this machine and its underlay.
 */
SEC("tc")
int xlag_shut()
{
    return TC_ACT_SHOT;
}
