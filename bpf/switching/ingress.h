/* From an arriving frame to a port, a peer or a flood. control/base/model/forward.ts states the same rules.
 */
#pragma once
#include "egress.h"
#include "heard.h"

/* Whether tc must show the frame to the guards before it is switched. */
INLINE bool needs_inspection(const struct frame *frame, const struct envelope *envelope)
{
    if (envelope && envelope->header.vlan & bpf_htons(ENVELOPE_BPDU))
        return true;
    /* The express path sends these on unseen. */
    if (envelope && (kind_of(envelope) == KIND_DOWN || kind_of(envelope) == KIND_UNICAST))
        return false;
    __u64 destination = frame->destination;

    return is_group(destination) &&
           (destination == LOOP_PROBE_ADDRESS ||
            (!envelope && (destination == BPDU_ADDRESS || destination == PVST_ADDRESS)));
}

INLINE int from_port(struct frame *frame, __u32 slot, struct hop *hop)
{
    struct port *port = port_at(slot);

    if (is_group(frame->source) || !frame->source)
        return DROP_BAD_SOURCE;
    if (likely(!frame->bpdu)) {
        frame->vlan = frame->tci & VID_MASK ?: port->native_vlan;
        if (!carries(slot, frame->vlan))
            return why_not_carried(slot);
    }
    frame->origin = port->lag_id;
    frame->entry = slot;
    if (fenced(port))
        return DROP_LEASE_EXPIRED;
    if (port->discard_wrong && !frame->bpdu && link_of(frame, port, false) != frame->interface)
        return DROP_WRONG_CONVERSATION;
    __u32 gateway = gateway_of(frame, port);

    /* Where the systems are separate bridges, this one reaches the source through the network and its
     * gateway. */
    if (gateway == GATEWAY_HERE || state.carry_network)
        learn(frame, slot);
    if (gateway == GATEWAY_HERE)
        return STEP_BRIDGE;
    return gateway ? to_peer(hop, gateway, KIND_UP, 0) : DROP_NO_GATEWAY;
}

INLINE int relay(const struct envelope *envelope, __u32 link, struct hop *hop)
{
    __u32 peer = find_peer(envelope->destination);

    if (!state.gateway_style || !envelope->header.hops || !peer || port_at(peer)->next == link)
        return DROP_NO_RELAY;
    hop->message = kind_of(envelope) >= KIND_PROBE;
    return to_peer(hop, peer, KIND_RELAY, 0);
}

INLINE int up_through_gateway(struct frame *frame)
{
    __u32 slot = lag_slot(frame->origin);
    struct port *lag = port_at(slot);

    if (!slot)
        return DROP_UNKNOWN_LAG;
    if (!frame->bpdu && !carries(slot, frame->vlan))
        return why_not_carried(slot);
    if (fenced(lag))
        return DROP_LEASE_EXPIRED;
    if (gateway_of(frame, lag) != GATEWAY_HERE)
        return DROP_WRONG_GATEWAY;
    frame->entry = slot;
    learn(frame, slot);
    return STEP_BRIDGE;
}

INLINE int to_named_lag(__u32 id, enum reach reach, struct hop *hop)
{
    hop->port = lag_slot(id);
    hop->reach = reach;
    return hop->port ? STEP_SEND : DROP_UNKNOWN_LAG;
}

INLINE int from_peer(struct frame *frame, const struct envelope *envelope, __u32 link, struct hop *hop)
{
    __u32 peer = find_peer(envelope->source), target = bpf_ntohs(envelope->header.target);
    __u8 kind = kind_of(envelope);

    if (!peer)
        return DROP_UNKNOWN_PEER;
    frame->vlan = frame->bpdu ? 0 : bpf_ntohs(envelope->header.vlan) & VID_MASK;
    frame->origin = bpf_ntohs(envelope->header.origin);
    if (envelope->destination != state.system)
        return relay(envelope, link, hop);
    /* VLAN 0 of the FDB holds the peers. */
    if (!(frame->vlan | frame->bpdu) || kind >= KIND_PROBE)
        return DROP_MALFORMED;
    if (kind == KIND_UP)
        return up_through_gateway(frame);
    if (kind == KIND_DOWN)
        return to_named_lag(target, REACH_DOWN, hop);
    if (state.gateway_style)
        learn(frame, lag_slot(frame->origin) ?: peer);
    if (kind == KIND_UNICAST)
        return target ? to_named_lag(target, REACH_GATEWAY, hop) : STEP_BRIDGE;
    return kind == KIND_FLOOD_GATEWAYS ? STEP_FLOOD : STEP_PEER_FLOOD;
}

INLINE bool has_gateway_elsewhere(const struct frame *frame, const struct port *port)
{
    __u32 gateway = gateway_of(frame, port);

    return gateway && gateway != GATEWAY_HERE;
}

/* Sends the frame toward the port or peer in `slot`, or floods it if there is none. */
INLINE int toward(const struct frame *frame, __u32 slot, struct hop *hop)
{
    __u8 kind = port_at(slot)->kind;

    if (unlikely(kind == PORT_NONE))
        return STEP_FLOOD;
    if (kind == PORT_PEER) {
        if (!state.carry_network)
            return STEP_FLOOD;
        return frame->entry ? to_peer(hop, slot, KIND_UNICAST, 0) : DROP_NO_RELAY;
    }
    /* The address was learned while this system was the gateway. Now the way there is through the network. */
    if (unlikely(!state.carry_network) && has_gateway_elsewhere(frame, port_at(slot)))
        return STEP_FLOOD;
    hop->port = slot;
    hop->reach = state.carry_network && frame->entry ? REACH_ANY : REACH_GATEWAY;
    return STEP_SEND;
}

INLINE int choose_port(struct frame *frame, const struct envelope *envelope, struct hop *hop)
{
    struct interface *interface = interface_at(frame->interface);
    __u32 slot = interface->port;
    int step;

    if (unlikely(!(interface->flags & INTERFACE_RECEIVES)))
        return DROP_PORT_CLOSED;
    if (envelope)
        step = from_peer(frame, envelope, slot, hop);
    else
        step = from_port(frame, slot, hop);
    if (step != STEP_BRIDGE)
        return step;
    if (is_group(frame->destination))
        return STEP_FLOOD;
    return toward(frame, fdb_lookup(frame->destination, frame->vlan) & FDB_PORT, hop);
}

/* `envelope` is NULL unless the frame arrived on a peer link. With STEP_SEND, `hop` is complete. */
__noinline int decide(struct frame *frame, const struct envelope *envelope, struct hop *hop)
{
    if (!frame || !hop)
        return DROP_UNKNOWN_INTERFACE;
    int step = choose_port(frame, envelope, hop);

    return step == STEP_SEND ? choose_interface(frame, hop) : step;
}
