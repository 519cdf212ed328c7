/* What the express path knows of a frame. It reads a header only when it comes to need it. */
#pragma once
#include "frame.h"

/* Beside the XDP verdicts: the frame is untouched, and the general path is to take it from the start. */
#define UNUSUAL (-1)

/* An Ethernet header, and the tag that may follow it. Unlike struct ethhdr it is not read octet by octet. */
struct link_header {
    __u16 addresses[ETH_ALEN];
    __be16 ether_type;
    struct vlan_tag tag;
};

/* The compiler takes this apart into registers. Narrower fields would cost an instruction at each use. */
struct trip {
    struct xdp_md *context;
    /* Inside the envelope, if there is one. */
    struct link_header *header;
    /* For the classifiers, once `classify` has filled it. */
    struct frame *frame;
    struct interface *interface;
    /* Modulo INTERFACE_SLOTS. */
    __u64 interface_slot;
    /* On the wire, and the envelope's part of that. */
    __u64 length;
    __u64 envelope_length;
    /* As in struct frame. */
    __u64 vlan;
    __u64 origin;
    __u64 entry;
    bool tagged;
    /* It came as KIND_DOWN: it has passed its gateway, and may only leave by a local member. */
    bool down;
};

INLINE __u64 destination_in(const struct link_header *header)
{
    return *(__u64 *)header << 16 >> 16;
}

INLINE __u64 source_in(const struct link_header *header)
{
    return *(__u64 *)((void *)header + 4) >> 16;
}

INLINE bool has_tag(const struct link_header *header)
{
    return header->ether_type == framing.tag;
}

INLINE __u64 vid_in(const struct link_header *header)
{
    return wrap(bpf_ntohs(header->tag.tci), VLANS);
}

INLINE __be16 *payload_type(const struct trip *trip)
{
    return trip->tagged ? &trip->header->tag.ether_type : &trip->header->ether_type;
}

/* Its IP header, if the frame is an unfragmented TCP or UDP packet in IPv4 with no options. */
INLINE struct iphdr *plain_packet(const struct trip *trip)
{
    __be16 *type = payload_type(trip);
    struct iphdr *ip = (void *)(type + 1);

    if ((void *)(ip + 1) + TCP_CHECKSUM + sizeof(__be16) > xdp_end(trip->context) ||
        *type != bpf_htons(ETH_P_IP))
        return NULL;
    __builtin_assume(ip);
    return *(__u8 *)ip == IPV4_WITHOUT_OPTIONS && !(ip->frag_off & bpf_htons(IP_FRAGMENT)) &&
                   has_ports(ip->protocol)
               ? ip
               : NULL;
}

INLINE bool is_from_veth(const struct trip *trip)
{
    return trip->interface->flags & INTERFACE_VETH;
}

INLINE bool has_unfinished_checksum(const struct iphdr *ip)
{
    const __be16 *words = (void *)(ip + 1);
    __u64 checksum = READ_ONCE(words[UDP_CHECKSUM / 2]);

    if (ip->protocol == IPPROTO_TCP)
        checksum = READ_ONCE(words[TCP_CHECKSUM / 2]);
    return checksum && is_unfinished(checksum, ip->protocol, ipv4_pseudo_header(ip, sizeof(*ip)));
}

INLINE bool classify_any_frame(const struct trip *trip)
{
    *trip->frame = (struct frame){.vlan = trip->vlan};
    return xdp_parse(trip->context, trip->envelope_length, trip->frame) &&
           !(trip->frame->unfinished_checksum && is_from_veth(trip));
}

/* Fills in what a LAG's classifiers read. False if the frame must go by tc. */
INLINE bool classify(const struct trip *trip)
{
    struct iphdr *ip = plain_packet(trip);

    if (!ip)
        return classify_any_frame(trip);
    if (is_from_veth(trip) && has_unfinished_checksum(ip))
        return false;
    __be16 *ports = (void *)(ip + 1);

    trip->frame->hash =
        flow_hash(mix(0, ip->saddr), mix(0, ip->daddr), bpf_ntohs(ports[0]), bpf_ntohs(ports[1]));
    trip->frame->s_vid = trip->frame->i_sid = 0;
    trip->frame->vlan = trip->vlan;
    return true;
}

/* The same answer, for a frame that no classifier will see. */
INLINE bool may_stay_in_xdp(const struct trip *trip)
{
    if (!is_from_veth(trip))
        return true;
    struct iphdr *ip = plain_packet(trip);

    return ip ? !has_unfinished_checksum(ip) : classify_any_frame(trip);
}
