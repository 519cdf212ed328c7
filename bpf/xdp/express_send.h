/* The express path from a port slot to the wire. It takes what egress.h would send, and sends it the same
 * way. */
#pragma once
#include "../gateway/express_hand_over.h"
#include "express_trip.h"
#include "route.h"
#include "send.h"
#include "../switching/ingress.h"

INLINE int express_out(const struct trip *trip, __u64 slot, __u64 length)
{
    struct counters *counters = array_entry(&xlag_counters, 0);

    if (counters) {
        count_in(counters, trip->interface_slot, trip->length);
        count_out(counters, slot, length);
    }
    return xdp_redirect(slot);
}

/* For a frame that is half rewritten, and so cannot be left to the general path. */
INLINE int express_spoiled(const struct trip *trip)
{
    struct counters *counters = array_entry(&xlag_counters, 0);

    if (counters)
        count_in(counters, trip->interface_slot, trip->length);
    return xdp_drop(DROP_REWRITE_FAILED);
}

/* No frame is short enough for slot 0, which stands for no link. */
INLINE int express_to_interface(const struct trip *trip, __u64 slot, bool tagged)
{
    __u64 length = trip->length - trip->envelope_length + (tagged - trip->tagged) * TAG_LENGTH;

    if (length > interface_at(slot)->longest_xdp_frame || needs_padding(length, interface_at(slot)) ||
        (trip->envelope_length && bpf_xdp_adjust_head(trip->context, trip->envelope_length)))
        return UNUSUAL;
    if (tagged != trip->tagged && !xdp_retag(trip->context, trip->tagged, tagged, trip->vlan))
        return trip->envelope_length ? express_spoiled(trip) : UNUSUAL;
    return express_out(trip, slot, length);
}

INLINE int express_in_envelope(const struct trip *trip, __u64 peer, __u8 kind, __u16 target, bool udp)
{
    __u64 slot = peer_link_interface(trip->frame, peer), sync_vlan = READ_ONCE(state.sync_vlan);
    __u64 growth = envelope_length(sync_vlan, udp) - trip->envelope_length;

    if (trip->length + growth > interface_at(slot)->longest_xdp_frame ||
        bpf_xdp_adjust_head(trip->context, -growth))
        return UNUSUAL;
    struct envelope envelope = seal(&(struct frame){.origin = trip->origin, .vlan = trip->vlan},
                                    &(struct hop){.peer = peer, .kind = kind, .target = target}, NULL);
    struct wrapping wrapping = {sync_vlan, udp, trip->length - trip->envelope_length, trip->frame->hash};

    if (!write_envelope(xdp_start(trip->context), xdp_end(trip->context), &envelope, wrapping))
        return express_spoiled(trip);
    return express_out(trip, slot, trip->length + growth);
}

/* A new envelope goes over the one that the frame came in, if it did. Each form has its own copy of the code.
 */
INLINE int express_to_peer(const struct trip *trip, __u64 peer, __u8 kind, __u16 target)
{
    return fits_udp(trip->length - trip->envelope_length)
               ? express_in_envelope(trip, peer, kind, target, true)
               : express_in_envelope(trip, peer, kind, target, false);
}

INLINE int express_to_host(const struct trip *trip, __u64 slot)
{
    if (trip->envelope_length && bpf_xdp_adjust_head(trip->context, trip->envelope_length))
        return UNUSUAL;
    offer_to_router(trip->context, (struct handover){.hash = trip->frame->hash,
                                                     .length = trip->length - trip->envelope_length,
                                                     .interface = trip->interface_slot,
                                                     .host = slot,
                                                     .envelope_length = trip->envelope_length,
                                                     .tagged = trip->tagged});
    /* The envelope still lies in front of the frame. */
    if (trip->envelope_length && bpf_xdp_adjust_head(trip->context, -trip->envelope_length))
        return express_spoiled(trip);
    count_inline(EVENT_PASSED_TO_TC);
    return XDP_PASS;
}

/* To another system, which bridges it on or passes it through its gateway to the LAG `target`. */
INLINE int express_across(const struct trip *trip, __u64 peer, __u16 target)
{
    return peer && trip->entry && state.carry_network ? express_to_peer(trip, peer, KIND_UNICAST, target)
                                                      : UNUSUAL;
}

INLINE int express_to_link(const struct trip *trip, __u64 slot, const struct port *port, __u64 interface)
{
    /* On a shared peer link, an inner tag could be taken for that of the sync VLAN. */
    if (trip->vlan == port->native_vlan)
        return unlikely(port->peer_link) && *payload_type(trip) == bpf_htons(ETH_P_8021Q)
                   ? UNUSUAL
                   : express_to_interface(trip, interface, false);
    return carries_tagged(slot, trip->vlan) ? express_to_interface(trip, interface, true) : UNUSUAL;
}

INLINE int express_to_lag(const struct trip *trip, __u64 slot, const struct port *lag)
{
    if (slot == trip->entry || (lag->lag_id && (lag->lag_id == trip->origin || !lease_holds())))
        return UNUSUAL;
    struct tables *tables = tables_of(lag);

    if (!tables)
        return UNUSUAL;
    if (lag->has_gateway && !trip->down) {
        __u64 gateway = gateway_in(tables, trip->frame, lag);

        if (gateway != GATEWAY_HERE)
            return carries(slot, trip->vlan) ? express_across(trip, gateway, lag->lag_id) : UNUSUAL;
    }
    __u64 link = link_in(tables, trip->frame, lag, trip->down);

    if (link <= LINK_PEER)
        return express_to_link(trip, slot, lag, link);
    return carries(slot, trip->vlan) ? express_to_peer(trip, link - LINK_PEER, KIND_DOWN, lag->lag_id)
                                     : UNUSUAL;
}

INLINE int express_to_single(const struct trip *trip, __u64 slot, const struct port *port)
{
    return slot == trip->entry ? UNUSUAL : express_to_link(trip, slot, port, READ_ONCE(port->next));
}

/* For a frame that is classified. */
INLINE int express_to_port(const struct trip *trip, __u64 slot, const struct port *port)
{
    if (port->kind == PORT_LAG)
        return express_to_lag(trip, slot, port);
    __u8 kind = READ_ONCE(port->kind);

    if (kind == PORT_SINGLE)
        return express_to_single(trip, slot, port);
    if (kind == PORT_PEER)
        return express_across(trip, slot, 0);
    if (kind != PORT_HOST || slot == trip->entry || trip->vlan != port->native_vlan || !port->next)
        return UNUSUAL;
    __u64 deputy = deputy_of(slot);

    if (deputy)
        return is_plainly_for_gateway(trip, port) ? express_across(trip, deputy, 0) : UNUSUAL;
    return express_to_host(trip, slot);
}
