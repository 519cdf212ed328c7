/* From a frame to its conversation on a LAG, and from there to a link or a gateway. */
#pragma once
#include "../base/frame.h"
#include "../base/maps.h"

/* In a service map, this stands for every service that has no entry of its own. */
#define OTHER_SERVICES 0xffffffff

__noinline int mapped_service(__u32 service_map, __u32 service)
{
    struct service_key key = {service_map, service};
    __u16 *conversation = bpf_map_lookup_elem(&xlag_services, &key);

    if (!conversation) {
        key.service = OTHER_SERVICES;
        conversation = bpf_map_lookup_elem(&xlag_services, &key);
    }
    return conversation ? *conversation : service;
}

INLINE __u64 conversation(const struct frame *frame, const struct port *lag, const struct classifier *by)
{
    __u64 algorithm = by->algorithm, service = 0;

    if (algorithm == ALGORITHM_FLOW_HASH)
        return (__u32)(mix(frame->hash, by->seed) * 0x85ebca6b) >> 20;
    if (unknown(algorithm) != ALGORITHM_C_VID)
        service = algorithm == ALGORITHM_S_VID ? frame->s_vid : frame->i_sid;
    else if (frame->vlan != lag->native_vlan)
        service = frame->vlan;
    return wrap(by->service_map ? (__u32)mapped_service(by->service_map, service) : service, CONVERSATIONS);
}

INLINE struct tables *tables_of(const struct port *lag)
{
    return array_entry(&xlag_tables, lag->next);
}

/* An interface's slot, LINK_PEER with a peer's, or 0. */
INLINE __u64 link_in(const struct tables *tables, const struct frame *frame, const struct port *lag,
                     bool local)
{
    const __u16 *links = local ? tables->local_links : tables->links;

    return READ_ONCE(links[conversation(frame, lag, &lag->classifier)]);
}

/* GATEWAY_HERE, a peer's slot, or 0. */
INLINE __u64 gateway_in(const struct tables *tables, const struct frame *frame, const struct port *lag)
{
    return READ_ONCE(tables->gateways[conversation(frame, lag, &lag->gateway_classifier)]);
}

INLINE __u32 link_of(const struct frame *frame, const struct port *lag, bool local)
{
    struct tables *tables = tables_of(lag);

    return tables ? link_in(tables, frame, lag, local) : 0;
}

INLINE __u32 gateway_of(const struct frame *frame, const struct port *port)
{
    if (!port->has_gateway)
        return GATEWAY_HERE;
    struct tables *tables = tables_of(port);

    return tables ? gateway_in(tables, frame, port) : 0;
}
