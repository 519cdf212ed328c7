/* From a port or a peer to the interface that serves it. control/base/model/forward.ts states the same rules.
 */
#pragma once
#include "../guards/bpdu.h"
#include "conversation.h"
#include "peer_link.h"

INLINE bool carries_tagged(__u64 slot, __u64 vlan)
{
    __u64 octet = state.vlans[wrap(slot, PORT_SLOTS)][wrap(vlan / 8, VLANS / 8)];

    return octet >> vlan % 8 & 1;
}

INLINE bool carries(__u64 slot, __u64 vlan)
{
    return vlan == port_at(slot)->native_vlan ? vlan != 0 : carries_tagged(slot, vlan);
}

/* Once the daemon's lease has run out, the other systems have taken over the multi-chassis LAGs. */
INLINE bool fenced(const struct port *port)
{
    return port->lag_id && !lease_holds();
}

INLINE int to_peer(struct hop *hop, __u32 peer, __u8 kind, __u16 target)
{
    hop->peer = peer;
    hop->kind = kind;
    hop->target = target;
    return STEP_SEND;
}

INLINE int through_lag(const struct frame *frame, const struct port *lag, struct hop *hop)
{
    if (hop->reach != REACH_DOWN) {
        __u32 gateway = gateway_of(frame, lag);

        if (!gateway)
            return DROP_NO_GATEWAY;
        if (gateway != GATEWAY_HERE)
            return hop->reach == REACH_ANY ? to_peer(hop, gateway, KIND_UNICAST, lag->lag_id)
                                           : DROP_WRONG_GATEWAY;
    }
    __u32 link = link_of(frame, lag, hop->reach == REACH_DOWN);

    if (link & LINK_PEER)
        return to_peer(hop, link & ~LINK_PEER, KIND_DOWN, lag->lag_id);
    hop->interface = link;
    return STEP_SEND;
}

/* Whether the frame, sent untagged by a shared peer link, would show the sync VLAN's tag and so pass for
 * ours. */
INLINE bool shows_sync_tag(const struct frame *frame)
{
    return frame->next_c_vid == state.sync_vlan;
}

INLINE int through_port(const struct frame *frame, struct hop *hop)
{
    struct port *port = port_at(hop->port);

    if (hop->port == frame->entry || (frame->origin && port->lag_id == frame->origin))
        return DROP_SAME_PORT;
    if (!carries(hop->port, frame->vlan) && !(frame->bpdu && sends_bpdu(hop->port)))
        return why_not_carried(hop->port);
    if (fenced(port))
        return DROP_LEASE_EXPIRED;
    hop->tagged = frame->vlan != port->native_vlan && frame->vlan;
    if (unlikely(port->peer_link) && !hop->tagged && shows_sync_tag(frame))
        return DROP_VLAN;
    if (port->kind == PORT_LAG)
        return through_lag(frame, port, hop);
    hop->interface = READ_ONCE(port->next);
    return STEP_SEND;
}

INLINE __u32 peer_link_interface(const struct frame *frame, __u32 peer)
{
    struct port *via = port_at(READ_ONCE(port_at(peer)->next));

    if (!via->peer_link)
        return 0;
    return via->kind == PORT_LAG ? link_of(frame, via, false) : READ_ONCE(via->next);
}

INLINE int choose_interface(const struct frame *frame, struct hop *hop)
{
    if (!hop->peer) {
        int step = through_port(frame, hop);

        if (step != STEP_SEND)
            return step;
    }
    if (hop->peer)
        hop->interface = peer_link_interface(frame, hop->peer);
    return hop->interface ? STEP_SEND : DROP_NO_LINK;
}

/* What an envelope has to carry. */
INLINE __u32 carried_length(const struct frame *frame)
{
    return frame->length + (frame->bpdu ? sizeof(struct vlan_set) : 0);
}

INLINE bool goes_by_udp(const struct frame *frame, const struct hop *hop)
{
    return fits_udp(carried_length(frame)) && !hop->message;
}

INLINE __u32 length_on_wire(const struct frame *frame, const struct hop *hop)
{
    if (hop->peer)
        return carried_length(frame) + envelope_length(state.sync_vlan, goes_by_udp(frame, hop));
    return frame->length + (hop->tagged - frame->tagged) * TAG_LENGTH;
}

/* The tag of a frame that leaves tagged: its own priority, and the VLAN that it is in now. */
INLINE __u16 outgoing_tci(const struct frame *frame)
{
    return (frame->tci & ~VID_MASK) | frame->vlan;
}
