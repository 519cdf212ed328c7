/*
 * The express path: unicast between known addresses, with nothing to drop or learn, and broadcasts on their
 * way to tc. It takes a subset of what ingress.h would forward. It needs fewer instructions because it names
 * no reason, and gives up at the first doubt. It reads a LAG's tables before its VLANs, so a new LAG's tables
 * must start empty. test/bpf/express.test.ts holds it to the general path.
 */
#pragma once
#include "express_send.h"
#include "../guards/storm.h"
#include "../switching/heard.h"

/* The port slot of the frame's destination, or 0. */
INLINE __u64 look_up_destination(const struct trip *trip)
{
    return fdb_lookup(destination_in(trip->header), trip->vlan) & FDB_PORT;
}

/* Whether the port is a LAG that lets a frame in by its conversation. */
INLINE bool is_selective(const struct port *port)
{
    return unknown(port->discard_wrong) | unknown(port->has_gateway);
}

/* For such a LAG: GATEWAY_HERE, a peer's slot, or 0. */
INLINE __u64 admit_conversation(const struct trip *trip, const struct port *lag)
{
    struct tables *tables = tables_of(lag);

    if (!tables || (lag->discard_wrong &&
                    link_in(tables, trip->frame, lag, false) != trip->interface_slot % INTERFACE_SLOTS))
        return 0;
    return lag->has_gateway ? gateway_in(tables, trip->frame, lag) : GATEWAY_HERE;
}

/* tc decides a flood afresh and learns its source, so it is enough to know that XDP would not drop it. */
INLINE int express_flood(const struct trip *trip, const struct port *from)
{
    if (is_link_local(destination_in(trip->header), *payload_type(trip)) || is_selective(from) ||
        fenced(from) || is_storming(storm_limit(trip->entry, storm_class(destination_in(trip->header)))))
        return UNUSUAL;
    count_inline(EVENT_PASSED_TO_TC);
    return XDP_PASS;
}

/* The two lookups come first and close together, so that their cache misses overlap. */
INLINE int express_from_port(struct trip *trip, const struct port *from)
{
    __u64 source = source_in(trip->header);

    if (!source)
        return UNUSUAL;
    if (unlikely(is_group(source | destination_in(trip->header))))
        return is_group(source) ? UNUSUAL : express_flood(trip, from);
    if (!is_known_source(source, trip->vlan, trip->entry))
        return UNUSUAL;
    __u64 slot = look_up_destination(trip);

    trip->origin = from->lag_id;
    if (trip->origin && !lease_holds())
        return UNUSUAL;
    struct port *to = port_at(slot);

    if (to->kind == PORT_SINGLE && !is_selective(from))
        return may_stay_in_xdp(trip) ? express_to_single(trip, slot, to) : UNUSUAL;
    if (!classify(trip))
        return UNUSUAL;
    __u64 gateway = is_selective(from) ? admit_conversation(trip, from) : GATEWAY_HERE;

    if (gateway == GATEWAY_HERE)
        return express_to_port(trip, slot, to);
    return gateway ? express_to_peer(trip, gateway, KIND_UP, 0) : UNUSUAL;
}

/* Moves on to the carried frame, and returns the envelope's header if it is from a peer to this system. */
INLINE struct peer_header *look_into_envelope(struct trip *trip)
{
    struct link_header *outer = trip->header;
    __u64 sync_vlan = READ_ONCE(state.sync_vlan);
    __be16 *type = &outer->ether_type;

    if ((void *)(outer + 1) + ENVELOPE_LENGTH + TAG_LENGTH > xdp_end(trip->context))
        return NULL;
    trip->envelope_length = ENVELOPE_LENGTH;
    if (sync_vlan) {
        if (outer->ether_type != bpf_htons(ETH_P_8021Q) || vid_in(outer) != sync_vlan)
            return NULL;
        type = &outer->tag.ether_type;
        trip->envelope_length += TAG_LENGTH;
    }
    if (destination_in(outer) != state.system)
        return NULL;
    struct peer_header *header = (void *)(type + 1);

    if (*type != bpf_htons(ETH_P_PEER_LINK)) {
        header = (void *)header + UDP_HEADERS;
        if ((void *)(header + 1) + sizeof(*outer) > xdp_end(trip->context) || *type != bpf_htons(ETH_P_IP) ||
            !is_udp_envelope((void *)(type + 1)))
            return NULL;
        trip->envelope_length += UDP_HEADERS;
    }
    trip->header = (void *)(header + 1);
    trip->tagged = has_tag(trip->header);
    trip->vlan = bpf_ntohs(header->vlan);
    trip->origin = bpf_ntohs(header->origin);
    /* A BPDU's flag puts it out of range. */
    return trip->vlan - 1 < VID_MASK && (!trip->tagged || vid_in(trip->header) == trip->vlan) ? header : NULL;
}

INLINE bool admit_through_gateway(struct trip *trip)
{
    __u64 slot = trip->entry = lag_slot(trip->origin);
    struct port *lag = port_at(slot);

    return slot && carries(slot, trip->vlan) && !fenced(lag) && gateway_of(trip->frame, lag) == GATEWAY_HERE;
}

INLINE int express_from_peer(struct trip *trip, __u64 link)
{
    __u64 sender = source_in(trip->header);
    struct peer_header *header = look_into_envelope(trip);

    if (!header)
        return UNUSUAL;
    __u64 kind = header->version_and_kind - (PEER_LINK_VERSION << 4), slot;

    if (kind > KIND_UNICAST)
        return UNUSUAL;
    __u64 peer = find_peer(sender);

    mark_heard(peer, link);
    if (!peer || (kind == KIND_UP && !(classify(trip) && admit_through_gateway(trip))))
        return UNUSUAL;
    trip->down = kind == KIND_DOWN;
    if ((kind == KIND_UP || (kind == KIND_UNICAST && state.gateway_style)) &&
        !is_known_source(source_in(trip->header), trip->vlan, lag_slot(trip->origin) ?: peer))
        return UNUSUAL;
    if (kind == KIND_DOWN || (kind == KIND_UNICAST && header->target))
        slot = lag_slot(bpf_ntohs(header->target));
    else
        slot = is_group(destination_in(trip->header)) ? 0 : look_up_destination(trip);
    struct port *to = port_at(slot);

    if (to->kind == PORT_SINGLE)
        return may_stay_in_xdp(trip) ? express_to_single(trip, slot, to) : UNUSUAL;
    return kind == KIND_UP || classify(trip) ? express_to_port(trip, slot, to) : UNUSUAL;
}

/* Tagged and untagged frames from ports each get a copy of the code, so neither pays for the other. */
INLINE int express(struct xdp_md *context)
{
    __u64 ifindex = context->ingress_ifindex;
    /* Not zeroed: `classify` sets all that a classifier reads, and `express_to_host` the rest. */
    struct frame frame;
    struct trip trip = {
        .context = context, .frame = &frame, .interface = interface_at(ifindex), .interface_slot = ifindex};

    if (trip.interface->ifindex != ifindex)
        trip.interface = interface_at(trip.interface_slot = find_displaced_interface(ifindex));
    if (!(trip.interface->flags & INTERFACE_RECEIVES) || !(trip.length = xdp_length(context, trip.interface)))
        return UNUSUAL;
    trip.header = xdp_start(context);
    if ((void *)(trip.header + 1) > xdp_end(context))
        return UNUSUAL;
    __u64 slot = trip.interface->port;
    struct port *from = port_at(slot);

    if (is_from_peer_link(from, trip.header->ether_type, bpf_ntohs(trip.header->tag.tci)))
        return express_from_peer(&trip, slot);
    trip.entry = slot;
    if (!has_tag(trip.header)) {
        trip.vlan = from->native_vlan;
        return trip.vlan ? express_from_port(&trip, from) : UNUSUAL;
    }
    trip.tagged = true;
    trip.vlan = vid_in(trip.header);
    return carries_tagged(slot, trip.vlan) ? express_from_port(&trip, from) : UNUSUAL;
}
