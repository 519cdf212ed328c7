/*
 * Routes between host interfaces. Whatever is unusual is left to the kernel. With FIREWALL it is built a
 * second time, to route only marked connections: a kernel without the conntrack functions would refuse that
 * object.
 */
#include "../gateway/gateways.h"
#include "../switching/ingress.h"
#include "../xdp/send.h"
#include "handover.h"
#include "lookup.h"
#if FIREWALL
#include "connection.h"
#endif

/* The kernel offers bpf_fib_lookup only to programs under a licence compatible with the GPL. */
char LICENSE[] SEC("license") = "Dual MIT/GPL";

/*
 * Holds the program that reads the mirror. It is not pinned, so the kernel empties it when the daemon ends,
 * in whatever way: from then on nothing notes the changes that the mirror misses.
 */
PROGRAM_SLOT(xlag_mirrored);

struct journey {
    struct packet packet;
    /* As the outgoing host interface would send it. */
    struct frame frame;
#if FIREWALL
    struct translation translation;
#endif
};

/* The port slot of a routed frame's next hop, or 0. */
INLINE __u32 port_of_next_hop(const struct frame *frame)
{
    __u32 value = fdb_guess(frame->destination, frame->vlan);

    return (value & FDB_ROUTED ? value : fdb_search(frame->destination, frame->vlan, FDB_ROUTED)) & FDB_PORT;
}

INLINE bool is_for_a_router(const struct packet *packet)
{
    const __be32 *address = packet->destination.words;

    return packet->ipv6 ? ipv6_owner(address) : ipv4_owner(address[0]);
}

/* Returns XDP_PASS, with the frame untouched, if it is for the kernel after all. */
__noinline int send_routed(struct xdp_md *context, struct counters *counters, struct journey *journey)
{
    if (!counters || !journey)
        return XDP_PASS;
    struct frame *frame = &journey->frame;
    struct hop hop = {0};
    __u32 next = port_of_next_hop(frame);

    if (!next || toward(frame, next, &hop) != STEP_SEND)
        return XDP_PASS;
    int step = choose_interface(frame, &hop);

    if (unlikely(step != STEP_SEND))
        return xdp_drop(step);
    /* tc gives a packet for another router's own address to that router, unrouted. */
    if (unlikely(port_at(next)->kind == PORT_PEER) && is_for_a_router(&journey->packet))
        return XDP_PASS;
    if (unlikely(!xdp_can_send(frame, &hop)) ||
        ((hop.peer || hop.tagged > frame->tagged) && !has_headroom(context)))
        return XDP_PASS;
#if FIREWALL
    if (journey->translation.needed && !translate(context, &journey->packet, &journey->translation))
        return xdp_drop(DROP_REWRITE_FAILED);
#endif
    if (!rewrite_routed(context, frame, journey->packet.ipv6))
        return xdp_drop(DROP_REWRITE_FAILED);
    counters->named[EVENT_ROUTED]++;
    /* A peer gets the frame as a host interface sends it. */
    if (hop.peer && frame->tagged) {
        if (!xdp_retag(context, true, false, 0))
            return xdp_drop(DROP_REWRITE_FAILED);
        frame->length -= TAG_LENGTH;
    }
    return xdp_send(context, counters, frame, &hop, NULL);
}

/* False if the packet is for the kernel. Not inlined: the verifier would walk the rest for each shape of
 * packet. */
__noinline int take_in(struct xdp_md *context, __u32 host, struct journey *journey)
{
    struct ethhdr *ethernet = xdp_start(context);
    struct port *from = port_at(host);

    if (!journey || (void *)(ethernet + 1) > xdp_end(context))
        return false;
    __u64 destination = load_mac(ethernet->h_dest);
    struct packet *packet = &journey->packet;

    packet->ifindex = from->host_ifindex;
    if ((destination != from->mac && destination != from->anycast_mac) ||
        !describe(context, journey->frame.length, packet))
        return false;
#if FIREWALL
    const struct translation *translation = &journey->translation;

    if (!follow_connection(context, packet, &journey->translation))
        return false;
    if (!translation->needed)
        return true;
    /* The kernel routes after it has translated the destination, and before it translates the source. */
    packet->destination = translation->destination;
    packet->ports[1] = translation->ports[1];
    journey->frame.hash = flow_hash(hash_address(0, &translation->source, packet->ipv6),
                                    hash_address(0, &translation->destination, packet->ipv6),
                                    bpf_ntohs(translation->ports[0]), bpf_ntohs(translation->ports[1]));
    return is_routable(&packet->destination, packet->ipv6);
#else
    return true;
#endif
}

/* False unless the next hop lies behind another host interface. Going back may call for a redirect. */
INLINE bool address_frame(struct journey *journey, const struct way_out *way_out)
{
    __u32 host = interface_at(find_interface(way_out->ifindex))->port;
    struct port *to = port_at(host);
    struct frame *frame = &journey->frame;

    frame->destination = way_out->mac;
    frame->source = routed_source(host);
    frame->vlan = to->native_vlan;
    frame->entry = host;
    return way_out->ifindex != journey->packet.ifindex && to->kind == PORT_HOST &&
           to->host_ifindex == way_out->ifindex && to->mac == way_out->source;
}

__noinline int find_next_hop(const struct packet *packet, struct way_out *way_out)
{
    return packet && way_out ? consult_mirror(packet, FIREWALL, way_out) : ANSWER_UNKNOWN;
}

INLINE int route(struct xdp_md *context, bool mirrored)
{
    const struct handover *handover = array_entry(&xlag_handover, 0);
    struct counters *counters = array_entry(&xlag_counters, 0);

    if (!handover || !counters)
        return XDP_DROP;
    struct journey journey = {
        .packet.tagged = handover->tagged,
        .frame = {.hash = handover->hash, .length = handover->length, .tagged = handover->tagged}};
    struct way_out way_out = {0};
    int answer = ANSWER_STACK, verdict = XDP_PASS;

    if (take_in(context, handover->host, &journey))
        answer = mirrored ? find_next_hop(&journey.packet, &way_out) : ANSWER_UNKNOWN;
    if (answer == ANSWER_UNKNOWN && ask_kernel(context, &journey.packet, &way_out))
        answer = ANSWER_NEXT_HOP;

#if FIREWALL
    /* The kernel ends a masqueraded connection whose way out has changed, once it sees a packet of it. */
    if (mirrored && answer == ANSWER_NEXT_HOP && journey.translation.hidden &&
        is_of_another_link(&journey.translation.source, &journey.packet, way_out.ifindex))
        answer = ANSWER_STACK;
#endif
    if (answer == ANSWER_NEXT_HOP && address_frame(&journey, &way_out))
        verdict = send_routed(context, counters, &journey);
    if (verdict != XDP_PASS) {
        count_in(counters, handover->interface, handover->length + handover->envelope_length);
        return verdict;
    }
    counters->named[EVENT_PASSED_TO_TC]++;
    if (handover->envelope_length && bpf_xdp_adjust_head(context, -handover->envelope_length))
        return xdp_drop(DROP_REWRITE_FAILED);
    return XDP_PASS;
}

SEC("xdp.frags")
int xlag_route_fast(struct xdp_md *context)
{
    return route(context, true);
}

/* The program that the XDP program calls. It outlives the daemon. */
SEC("xdp.frags")
int xlag_route(struct xdp_md *context)
{
    bpf_tail_call(context, &xlag_mirrored, 0);
    return route(context, false);
}
