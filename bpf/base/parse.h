/* Reads a frame's headers. control/base/model/flow.ts computes the same hash. */
#pragma once
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include "maps.h"

/* Tags that are looked through, beneath the switched one. */
#define INNER_TAGS 2
/* Enough for the tags, an IP header with options, and the TCP checksum. */
#define HEADERS 128
#define IPV4_WITHOUT_OPTIONS 0x45
#define IP_FRAGMENT 0x3fff
#define TCP_CHECKSUM 16
#define UDP_CHECKSUM 6

struct cursor {
    void *at;
    void *end;
    /* An skb knows by itself whether its checksum is unfinished. */
    bool in_skb;
};

/* A sum of the two ends' hashes, so both directions of a flow share a conversation. */
INLINE __u32 flow_hash(__u32 source, __u32 destination, __u32 source_port, __u32 destination_port)
{
    return mix(source, source_port) + mix(destination, destination_port);
}

/*
 * Whether words add up to zero in ones' complement, that is, to a multiple of 0xffff. Multiplying by the
 * inverse of 0xffff takes just those multiples to the smallest numbers.
 */
INLINE bool sums_to_zero(__u64 sum)
{
    const __u64 multiples = ~0ULL / 0xffff;

    return sum * -multiples <= multiples;
}

/* A sender that has not finished a checksum leaves the sum of the pseudo-header in it. */
INLINE bool is_unfinished(__be16 checksum, __u8 protocol, __u64 pseudo_header)
{
    return sums_to_zero(pseudo_header + bpf_htons(protocol) + (checksum ^ 0xffff));
}

/* Without the protocol. */
INLINE __u64 ipv4_pseudo_header(const struct iphdr *ip, __u32 header_length)
{
    return (__u64)ip->saddr + ip->daddr + bpf_htons(bpf_ntohs(ip->tot_len) - header_length);
}

INLINE bool has_ports(__u8 protocol)
{
    return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP;
}

INLINE void parse_transport(struct cursor *cursor, struct frame *frame, __u8 protocol, __u32 source,
                            __u32 destination, __u64 pseudo_header)
{
    __be16 *words = cursor->at;

    if (!has_ports(protocol) || (void *)(words + 4) > cursor->end) {
        frame->hash = flow_hash(source, destination, 0, 0);
        return;
    }
    frame->hash = flow_hash(source, destination, bpf_ntohs(words[0]), bpf_ntohs(words[1]));
    __be16 *checksum = protocol == IPPROTO_UDP ? &words[UDP_CHECKSUM / 2] : &words[TCP_CHECKSUM / 2];

    if (!cursor->in_skb && (void *)(checksum + 1) <= cursor->end && *checksum)
        frame->unfinished_checksum = is_unfinished(*checksum, protocol, pseudo_header);
}

INLINE bool parse_ipv4(struct cursor *cursor, struct frame *frame)
{
    struct iphdr *ip = cursor->at;

    if ((void *)(ip + 1) > cursor->end || ip->ihl < 5)
        return false;
    __u32 header = ip->ihl * 4;
    /* Only the first fragment has ports, so none of them uses any. */
    __u8 protocol = ip->frag_off & bpf_htons(IP_FRAGMENT) ? IPPROTO_FRAGMENT : ip->protocol;
    __u64 pseudo_header = ipv4_pseudo_header(ip, header);

    cursor->at += header;
    parse_transport(cursor, frame, protocol, mix(0, ip->saddr), mix(0, ip->daddr), pseudo_header);
    return true;
}

INLINE bool parse_ipv6(struct cursor *cursor, struct frame *frame)
{
    struct ipv6hdr *ip = cursor->at;
    __u32 source = 0, destination = 0;

    if ((void *)(ip + 1) > cursor->end)
        return false;
    __u64 pseudo_header = ip->payload_len;
#pragma unroll
    for (int word = 0; word < 4; word++) {
        source = mix(source, ip->saddr.in6_u.u6_addr32[word]);
        destination = mix(destination, ip->daddr.in6_u.u6_addr32[word]);
        pseudo_header += (__u64)ip->saddr.in6_u.u6_addr32[word] + ip->daddr.in6_u.u6_addr32[word];
    }
    cursor->at = ip + 1;
    parse_transport(cursor, frame, ip->nexthdr, source, destination, pseudo_header);
    return true;
}

INLINE bool is_tag(__be16 ether_type)
{
    return ether_type == bpf_htons(ETH_P_8021Q) || ether_type == bpf_htons(ETH_P_8021AD);
}

INLINE void parse_inner_tags(struct cursor *cursor, struct frame *frame, int most)
{
#pragma unroll
    for (int depth = 0; depth < INNER_TAGS; depth++) {
        struct vlan_tag *tag = cursor->at;

        if (depth >= most || !is_tag(frame->ether_type) || (void *)(tag + 1) > cursor->end)
            break;
        if (frame->ether_type != framing.tag && !frame->s_vid)
            frame->s_vid = bpf_ntohs(tag->tci) & VID_MASK;
        if (depth == 0 && most == INNER_TAGS && frame->ether_type == bpf_htons(ETH_P_8021Q))
            frame->next_c_vid = bpf_ntohs(tag->tci) & VID_MASK;
        frame->ether_type = tag->ether_type;
        cursor->at = tag + 1;
    }
}

INLINE void parse_payload(struct cursor *cursor, struct frame *frame)
{
    if (frame->ether_type == bpf_htons(ETH_P_IP) && parse_ipv4(cursor, frame))
        return;
    if (frame->ether_type == bpf_htons(ETH_P_IPV6) && parse_ipv6(cursor, frame))
        return;
    if (frame->ether_type == bpf_htons(ETH_P_8021AH) && cursor->at + sizeof(__be32) <= cursor->end)
        frame->i_sid = bpf_ntohl(*(__be32 *)cursor->at) & 0xffffff;
    frame->hash = flow_hash(mix(0, frame->source), mix(0, frame->destination), frame->source >> 32,
                            frame->destination >> 32);
}

/* In an skb the outermost tag lies outside the bytes: `outer_type` is its EtherType, or 0. */
INLINE bool parse(struct cursor cursor, struct frame *frame, __be16 outer_type, __u16 outer_tci)
{
    struct ethhdr *ethernet = cursor.at;
    int inner_tags = INNER_TAGS;

    if ((void *)(ethernet + 1) > cursor.end)
        return false;
    frame->destination = load_mac(ethernet->h_dest);
    frame->source = load_mac(ethernet->h_source);
    frame->ether_type = ethernet->h_proto;
    cursor.at = ethernet + 1;

    if (outer_type == framing.tag) {
        frame->tagged = true;
        frame->tci = outer_tci;
    } else if (outer_type) {
        frame->s_vid = outer_tci & VID_MASK;
        if (outer_type == bpf_htons(ETH_P_8021Q))
            frame->next_c_vid = frame->s_vid;
        inner_tags--;
    } else if (frame->ether_type == framing.tag) {
        struct vlan_tag *tag = cursor.at;

        if ((void *)(tag + 1) > cursor.end)
            return false;
        frame->tagged = true;
        frame->tci = bpf_ntohs(tag->tci);
        frame->ether_type = tag->ether_type;
        cursor.at = tag + 1;
    }
    if (unlikely(is_tag(frame->ether_type)))
        parse_inner_tags(&cursor, frame, inner_tags);
    parse_payload(&cursor, frame);
    return true;
}

/* To 01-80-C2-00-00-0x. The first of these addresses is flooded, for spanning tree's sake, unless it is ours.
 */
INLINE bool is_link_local(__u64 destination, __be16 ether_type)
{
    if (likely((destination & 0xf0ffffffffff) != 0xc28001))
        return false;
    return destination != 0xc28001 || ether_type == bpf_htons(ETH_P_SLOW) ||
           ether_type == bpf_htons(ETH_P_LLDP) || ether_type == bpf_htons(ETH_P_DRCP);
}
