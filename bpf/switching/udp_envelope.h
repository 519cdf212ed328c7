/*
 * The IPv4 and UDP headers that let NICs and switches spread a peer link's flows, and keep their priority.
 * control/base/wire/udp-envelope.ts describes the fields.
 */
#pragma once
#include "../base/parse.h"

#define ENVELOPE_PORT 34998
#define ENVELOPE_TTL 64
#define LINK_LOCAL_NETWORK 0xa9fe
#define ENVELOPE_DESTINATION 0xff01
#define DYNAMIC_PORTS 0xc000
#define DONT_FRAGMENT 0x4000
/* A traffic class is IP's octet of that name. Its three highest bits are the priority. */
#define DSCP_MASK 0xfc
#define CLASS_SHIFT 5
/* Priority 7 is kept for the probes and the protocols, so that no host's data can hold them up. */
#define CONTROL_CLASS (7 << CLASS_SHIFT)
#define HIGHEST_DATA_CLASS (6 << CLASS_SHIFT)

/* In words, so that neighbouring constants take one store. */
struct udp_headers {
    __be16 version_and_class;
    __be16 ip_length;
    __be32 id_and_fragment;
    __u8 ttl;
    __u8 protocol;
    __be16 ip_checksum;
    __be16 source[2];
    __be32 destination;
    __be16 source_port;
    __be16 destination_port;
    __be16 udp_length;
    __be16 udp_checksum;
};

_Static_assert(sizeof(struct udp_headers) == UDP_HEADERS, "IPv4 without options, and UDP");

INLINE bool is_udp_envelope(const struct udp_headers *headers)
{
    return headers->destination_port == bpf_htons(ENVELOPE_PORT) && headers->protocol == IPPROTO_UDP &&
           *(const __u8 *)headers == IPV4_WITHOUT_OPTIONS;
}

/* The traffic class of the frame at `start`: from its tag's priority unless that is 0, else from its DSCP. */
INLINE __u64 own_class(const void *start, const void *end)
{
    const __be16 *type = start + 2 * ETH_ALEN;

    if ((const void *)(type + 4) > end)
        return 0;
    if (is_tag(*type)) {
        __u64 class = *(const __u8 *)(type + 1) >> CLASS_SHIFT << CLASS_SHIFT;

        if (class)
            return class;
        type += 2;
    }
    if (*type == bpf_htons(ETH_P_IP))
        return ((const __u8 *)(type + 1))[1] & DSCP_MASK;
    return *type == bpf_htons(ETH_P_IPV6) ? bpf_ntohs(type[1]) >> 4 & DSCP_MASK : 0;
}

/* The class of the envelope for that frame. */
INLINE __u64 class_of(const void *start, const void *end)
{
    __u64 class = own_class(start, end);

    return class < CONTROL_CLASS ? class : HIGHEST_DATA_CLASS;
}

/* `carried` is the length of the frame inside. */
INLINE void write_udp_headers(struct udp_headers *headers, __u32 carried, __u32 hash, __u32 class)
{
    const __u32 constants = (IPV4_WITHOUT_OPTIONS << 8) + DONT_FRAGMENT + (ENVELOPE_TTL << 8 | IPPROTO_UDP) +
                            2 * LINK_LOCAL_NETWORK + ENVELOPE_DESTINATION;
    __u32 length = carried + UDP_HEADERS + sizeof(struct peer_header), host = hash >> 24;
    __u32 sum = constants % 0xffff + class + length + host;

    headers->version_and_class = IPV4_WITHOUT_OPTIONS | class << 8;
    headers->ip_length = bpf_htons(length);
    headers->id_and_fragment = bpf_htonl(DONT_FRAGMENT);
    *(__be16 *)&headers->ttl = bpf_htons(ENVELOPE_TTL << 8 | IPPROTO_UDP);
    headers->ip_checksum = bpf_htons(~(sum + (sum >> 16)));
    *(__be32 *)headers->source = bpf_htonl(LINK_LOCAL_NETWORK << 16) | host << 24;
    headers->destination = bpf_htonl(LINK_LOCAL_NETWORK << 16 | ENVELOPE_DESTINATION);
    headers->source_port = bpf_htons(hash | DYNAMIC_PORTS);
    headers->destination_port = bpf_htons(ENVELOPE_PORT);
    *(__be32 *)&headers->udp_length = bpf_htons(length - sizeof(struct iphdr));
}
