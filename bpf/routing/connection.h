/* Follows the connections that the kernel tracks and nftables has marked, and applies their NAT. */
#pragma once
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_conntrack_tcp.h>
#include "packet.h"

#define TCP_FLAGS 13
#define TCP_HEADER 20
#define UDP_HEADER 8
#define UDP_LENGTH 4
/* FIN, SYN, RST and ACK, and what they are in the middle of a connection. */
#define TCP_STATE_FLAGS 0x17
#define TCP_ONLY_ACK 0x10
#define CURRENT_NAMESPACE (-1)

/* A timeout of 0 leaves the protocol to the kernel. */
struct firewall {
    __u32 mark;
    __u32 tcp_milliseconds;
    __u32 udp_milliseconds;
    /* For IPv4 and IPv6: no policy rule looks at the mark that the ruleset would give a packet. */
    __u32 routes_unmarked[2];
};

SHARED_ARRAY(xlag_firewall, struct firewall, 1);

/* The kernel's structs, as far as they are needed. libbpf finds each field in the running kernel by its name.
 */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
union nf_inet_addr {
    __u32 all[4];
};

union nf_conntrack_man_proto {
    __be16 all;
};

struct nf_conntrack_man {
    union nf_inet_addr u3;
    union nf_conntrack_man_proto u;
};

struct nf_conntrack_tuple {
    struct nf_conntrack_man src;
    struct {
        union nf_inet_addr u3;
        union {
            __be16 all;
        } u;
    } dst;
};

struct nf_conntrack_tuple_hash {
    struct nf_conntrack_tuple tuple;
};

struct ip_ct_tcp {
    __u8 state;
};

struct nf_ct_udp {
    unsigned long stream_ts;
};

union nf_conntrack_proto {
    struct ip_ct_tcp tcp;
    struct nf_ct_udp udp;
};

struct nf_conn {
    struct nf_conntrack_tuple_hash tuplehash[2];
    unsigned long status;
    __u32 mark;
    union nf_conntrack_proto proto;
};
#pragma clang attribute pop

struct bpf_ct_opts {
    __s32 netns_id;
    __s32 error;
    __u8 l4proto;
    /* Set by the lookup: whether the packet is a reply. */
    __u8 dir;
    __u8 reserved[2];
};

extern struct nf_conn *bpf_xdp_ct_lookup(struct xdp_md *context, struct bpf_sock_tuple *tuple,
                                         __u32 tuple_size, struct bpf_ct_opts *options,
                                         __u32 options_size) __ksym;
extern int bpf_ct_change_timeout(struct nf_conn *connection, __u32 milliseconds) __ksym;
extern void bpf_ct_release(struct nf_conn *connection) __ksym;

/* A packet's addresses and ports, as it is to leave. */
struct translation {
    union address source;
    union address destination;
    __be16 ports[2];
    bool needed;
    /* The source is one that source NAT has chosen. */
    bool hidden;
};

INLINE void *transport_header(const struct xdp_md *context, const struct packet *packet)
{
    return network_header(context, packet->tagged) + sizeof(struct iphdr) +
           wrap(packet->ipv6, 2) * (sizeof(struct ipv6hdr) - sizeof(struct iphdr));
}

/* Whether it is a whole UDP datagram, or a TCP segment that neither opens nor closes its connection. */
INLINE bool is_in_mid_stream(const struct xdp_md *context, const struct packet *packet)
{
    __u8 *header = transport_header(context, packet);
    int length = packet->length - (packet->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));

    if (!*(__u32 *)packet->ports || (void *)header + UDP_HEADER > xdp_end(context) || length < UDP_HEADER)
        return false;
    if (packet->protocol == IPPROTO_UDP)
        return bpf_ntohs(*(__be16 *)(header + UDP_LENGTH)) == length;
    return (void *)header + TCP_HEADER <= xdp_end(context) && length >= TCP_HEADER &&
           (header[TCP_FLAGS] & TCP_STATE_FLAGS) == TCP_ONLY_ACK;
}

INLINE struct nf_conn *find_connection(struct xdp_md *context, const struct packet *packet,
                                       struct bpf_ct_opts *options)
{
    struct bpf_sock_tuple tuple;

    if (packet->ipv6) {
        __builtin_memcpy(&tuple, packet, sizeof(tuple.ipv6));
        return bpf_xdp_ct_lookup(context, &tuple, sizeof(tuple.ipv6), options, sizeof(*options));
    }
    tuple = (struct bpf_sock_tuple){0};
    tuple.ipv4 = (typeof(tuple.ipv4)){packet->source.words[0], packet->destination.words[0], packet->ports[0],
                                      packet->ports[1]};
    return bpf_xdp_ct_lookup(context, &tuple, sizeof(tuple.ipv4), options, sizeof(*options));
}

/* Linux 6.1's verifier checks a plain load against the first member of a union. */
INLINE bool is_young(const struct nf_conn *connection)
{
    __u64 stream_from;

    return !bpf_probe_read_kernel(&stream_from, sizeof(stream_from), &connection->proto.udp.stream_ts) &&
           (__s64)(stream_from - bpf_jiffies64()) >= 0;
}

/* Whether XDP may forward a packet of the connection. If so, it keeps the entry alive as the kernel would. */
INLINE bool admit(struct nf_conn *connection, __u8 protocol, const struct firewall *firewall)
{
    const __u64 wanted = IPS_CONFIRMED | IPS_SEEN_REPLY, unwanted = IPS_DYING | IPS_SEQ_ADJUST | IPS_HELPER;
    __u64 status = connection->status;
    __u32 timeout = protocol == IPPROTO_TCP ? firewall->tcp_milliseconds : firewall->udp_milliseconds;

    if (connection->mark != firewall->mark || (status & (wanted | unwanted)) != wanted || !timeout)
        return false;
    /* After two seconds the kernel takes UDP for a stream, and must see one packet in order to do so. */
    if (!(status & IPS_ASSURED))
        return protocol == IPPROTO_UDP && is_young(connection);
    if (protocol == IPPROTO_TCP && connection->proto.tcp.state != TCP_CONNTRACK_ESTABLISHED)
        return false;
    bpf_ct_change_timeout(connection, timeout);
    return true;
}

/* A packet leaves as the inverse of the other direction's tuple. */
INLINE void invert(const struct nf_conntrack_tuple *other, struct translation *translation)
{
#pragma unroll
    for (int word = 0; word < 4; word++) {
        translation->source.words[word] = other->dst.u3.all[word];
        translation->destination.words[word] = other->src.u3.all[word];
    }
    translation->ports[0] = other->dst.u.all;
    translation->ports[1] = other->src.u.all;
    translation->needed = true;
}

/* False if the packet is for the kernel. `translation` is left alone without NAT. */
__noinline int follow_connection(struct xdp_md *context, const struct packet *packet,
                                 struct translation *translation)
{
    const struct firewall *firewall = array_entry(&xlag_firewall, 0);

    if (!firewall || !packet || !translation || !firewall->routes_unmarked[wrap(packet->ipv6, 2)] ||
        !is_in_mid_stream(context, packet))
        return false;
    struct bpf_ct_opts options = {.netns_id = CURRENT_NAMESPACE, .l4proto = packet->protocol};
    struct nf_conn *connection = find_connection(context, packet, &options);

    if (!connection)
        return false;
    bool admitted = admit(connection, packet->protocol, firewall);

    if (admitted && connection->status & IPS_NAT_MASK) {
        translation->hidden = !options.dir && connection->status & IPS_SRC_NAT;
        /* The verifier wants a fixed offset for each load, so the compiler must not merge the two. */
        if (options.dir) {
            invert(&connection->tuplehash[0].tuple, translation);
            asm volatile("" ::"i"(0) : "memory");
        } else {
            invert(&connection->tuplehash[1].tuple, translation);
            asm volatile("" ::"i"(1) : "memory");
        }
    }
    bpf_ct_release(connection);
    return admitted;
}

/* Writes a word, and returns what that adds to a ones' complement sum. */
INLINE __u64 replace_word(__be32 *place, __be32 word)
{
    __u64 change = (__u64)(__u32) ~*place + word;

    *place = word;
    return change;
}

/* RFC 1624. */
INLINE __u16 adjusted_checksum(__u16 checksum, __u64 change)
{
    __u64 sum = (__u16)~checksum + change;

    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

__noinline int translate(struct xdp_md *context, const struct packet *packet,
                         const struct translation *translation)
{
    if (!packet || !translation)
        return false;
    void *ip = network_header(context, packet->tagged), *transport = transport_header(context, packet);
    bool udp = packet->protocol == IPPROTO_UDP;
    __be16 *checksum = opaque(transport + (udp ? UDP_CHECKSUM : TCP_CHECKSUM));
    __u64 change = 0;

    if (transport + UDP_HEADER > xdp_end(context) || (void *)(checksum + 1) > xdp_end(context))
        return false;
    if (packet->ipv6) {
        struct ipv6hdr *header = ip;

        if ((void *)(header + 1) > xdp_end(context))
            return false;
#pragma unroll
        for (int word = 0; word < 4; word++)
            change +=
                replace_word(&header->saddr.in6_u.u6_addr32[word], translation->source.words[word]) +
                replace_word(&header->daddr.in6_u.u6_addr32[word], translation->destination.words[word]);
    } else {
        struct iphdr *header = ip;

        if ((void *)(header + 1) > xdp_end(context))
            return false;
        change = replace_word(&header->saddr, translation->source.words[0]) +
                 replace_word(&header->daddr, translation->destination.words[0]);
        header->check = adjusted_checksum(header->check, change);
    }
    change += replace_word(transport, *(__be32 *)translation->ports);
    /* For UDP, 0 means that there is no checksum. */
    if (!udp)
        *checksum = adjusted_checksum(*checksum, change);
    else if (*checksum)
        *checksum = adjusted_checksum(*checksum, change) ?: 0xffff;
    return true;
}
