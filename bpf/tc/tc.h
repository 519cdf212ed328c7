/* The tc program, at every interface's ingress: host traffic, and whatever XDP passes on or never sees. */
#pragma once
#include <linux/pkt_sched.h>
#include "../gateway/hand_over.h"
#include "../guards/storm.h"
#include "inspect.h"
#include "receive.h"
#include "send.h"

/* The daemon's packet sockets take it, and the stack may want it too. */
INLINE int leave_to_daemon(void)
{
    count(EVENT_CONTROL);
    return TC_ACT_OK;
}

INLINE int end_loop_probe(void)
{
    count(EVENT_LOOP_PROBE);
    return TC_ACT_SHOT;
}

INLINE int send_echo(struct __sk_buff *skb)
{
    skb->priority = TC_PRIO_CONTROL;
    count(EVENT_PROBE_ANSWERED);
    return bpf_redirect(skb->ifindex, 0);
}

INLINE int tc_forward(struct __sk_buff *skb, struct frame *frame, struct dress *dress, bool from_peer)
{
    struct hop hop = {0};
    int step = decide(frame, from_peer ? &dress->received : NULL, &hop);

    if (is_policed(frame, step, from_peer))
        step = tc_police(frame, step);
    if (step == STEP_FLOOD || step == STEP_PEER_FLOOD)
        step = plan_flood(frame, step == STEP_PEER_FLOOD ? &dress->received.header : NULL);
    else if (step == STEP_SEND && is_for_every_system(skb, frame, port_at(hop.port)))
        step = plan_copies_to_all_systems(frame, hop.port);
    else if (step == STEP_SEND && port_at(hop.port)->anycast_mac)
        step = hand_over(skb, frame, &hop);
    if (step == STEP_FLOOD)
        return tc_flood(skb, dress);
    if (step == STEP_SEND)
        step = tc_dress(skb, frame, &hop, dress);
    return step == STEP_SEND ? (int)bpf_redirect(interface_at(hop.interface)->ifindex, 0) : tc_drop(step);
}

SEC("tc")
int xlag_tc(struct __sk_buff *skb)
{
    struct counters *counters = array_entry(&xlag_counters, 0);
    struct frame frame = {0};
    struct dress dress = {0};

    frame.interface = find_interface(skb->ifindex);
    if (unlikely(observers_on()))
        observe_in_tc(skb, frame.interface);
    if (!counters || !frame.interface)
        return tc_drop(DROP_UNKNOWN_INTERFACE);
    struct port *port = port_at(interface_at(frame.interface)->port);
    bool from_peer = is_from_peer_link(port, skb->vlan_present ? skb->vlan_proto : 0, skb->vlan_tci);
    int step = from_peer ? tc_read_envelope(skb, &dress.received) : STEP_OPEN;

    if (from_peer)
        mark_sender(dress.received.source, interface_at(frame.interface)->port);
    if (step == STEP_ECHO)
        return send_echo(skb);
    if (step != STEP_OPEN)
        return step == STEP_CONTROL ? leave_to_daemon() : tc_drop(step);
    if ((from_peer && !tc_open_envelope(skb, envelope_length(false, dress.received.udp))) ||
        !tc_parse(skb, &frame))
        return tc_drop(DROP_MALFORMED);
    if (unlikely(is_stray(&frame)) && !port->peer_link)
        report_stray(skb, frame.interface);
    if (!from_peer && is_link_local(frame.destination, frame.ether_type))
        return leave_to_daemon();
    count_in(counters, frame.interface, frame.length + dress.received.length);
    if (unlikely(needs_inspection(&frame, from_peer ? &dress.received : NULL))) {
        step = tc_inspect(skb, &frame, from_peer ? &dress.received : NULL);
        if (step != STEP_OPEN)
            return step == STEP_CONTROL ? end_loop_probe() : tc_drop(step);
    }
    step =
        port->anycast_mac ? speak_for_gateway(skb, &frame, interface_at(frame.interface)->port) : STEP_SEND;
    if (step != STEP_SEND)
        return tc_drop(step);
    dress.tagged = frame.tagged;
    /* With DCB on, drivers take the traffic class from this, and write it over the priority in the tag. */
    if (frame.tagged)
        skb->priority = frame.tci >> PRIORITY_SHIFT;
    return tc_forward(skb, &frame, &dress, from_peer);
}
