/* The frames that the guards look into: BPDUs, loop probes and strays. XDP leaves them all to tc. */
#pragma once
#include "../switching/ingress.h"
#include "skb.h"

/* How a loop probe begins. control/switching/loops/probe.ts has the rest. */
struct probe_start {
    __be16 ether_type;
    __u8 version;
    __u8 flags;
    __be16 vlan;
    __u16 system[3];
};

INLINE int take_bpdu(struct frame *frame, __u32 slot)
{
    struct guard *guard = guard_at(slot);
    struct vlan_set *vlans = array_entry(&xlag_bpdu_vlans, 0);

    if (guard->bpdu_guard) {
        tap_port(TAP_BPDU, frame->interface, slot, 0);
        return DROP_BPDU_GUARD;
    }
    __u16 vlan = READ_ONCE(guard->bpdu_vlan);

    if (frame->destination != BPDU_ADDRESS || frame->tci & VID_MASK || frame->length > LONGEST_BPDU ||
        !vlan || !vlans)
        return STEP_OPEN;
    if (!lets_bpdu_through(guard, &guard->bpdus_in))
        return DROP_PORT_BLOCKED;
#pragma nounroll
    for (__u64 word = 0; word < VLANS / 64; word++)
        vlans->words[word] = READ_ONCE(guard->vlans.words[word]);
    frame->bpdu = ENVELOPE_BPDU | vlan;
    return STEP_OPEN;
}

/* Takes the set of VLANs off the end of a BPDU that came from a peer. */
INLINE int take_carried_bpdu(struct __sk_buff *skb, struct frame *frame, __u16 vlan_field)
{
    struct vlan_set *vlans = array_entry(&xlag_bpdu_vlans, 0);
    __u32 length = skb->len - sizeof(*vlans);

    if (!vlans || frame->destination != BPDU_ADDRESS || length < ETH_HLEN || length > LONGEST_BPDU ||
        bpf_skb_load_bytes(skb, length, vlans, sizeof(*vlans)) || bpf_skb_change_tail(skb, length, 0))
        return DROP_MALFORMED;
    frame->length -= sizeof(*vlans);
    frame->bpdu = vlan_field;
    return STEP_OPEN;
}

/*
 * Shows a probe to the daemon. One that is back in its own VLAN, in the network that it came from, ends here.
 * Any other goes on as data: it may yet reach its sender. `tag` is 0 for the native VLAN of the port in
 * `slot`.
 */
__noinline int take_probe(struct __sk_buff *skb, __u32 interface, __u32 slot, __u32 tag)
{
    struct probe_start probe;

    if (!guards.loop_protection || bpf_skb_load_bytes(skb, 2 * ETH_ALEN, &probe, sizeof(probe)) ||
        probe.ether_type != bpf_htons(ETH_P_PEER_LINK))
        return STEP_OPEN;
    __u64 system = probe.system[0] | (__u64)probe.system[1] << 16 | (__u64)probe.system[2] << 32;
    bool own = system == state.system, from_portal = own || find_peer(system);
    struct tap *tap = begin_tap(from_portal ? TAP_PROBE : TAP_FOREIGN_PROBE, interface, slot, tag);

    if (tap) {
        /* Linux 6.1's verifier sees that a length is not 0 only if 1 was added to it. */
        __u64 length =
            wrap(skb->len - ETH_HLEN < TAP_PAYLOAD ? skb->len - ETH_HLEN - 1 : TAP_PAYLOAD - 1, TAP_PAYLOAD) +
            1;

        if (!bpf_skb_load_bytes(skb, ETH_HLEN, tap->payload, length))
            tap->length = length;
        bpf_ringbuf_submit(tap, 0);
    }
    bool home = own || (from_portal && state.carry_network);

    return home && bpf_ntohs(probe.vlan) == (tag ?: port_at(slot)->native_vlan) ? STEP_CONTROL : STEP_OPEN;
}

/* Anybody may use MSLACP's EtherType, so away from peer links only its group address counts. */
INLINE bool is_stray(const struct frame *frame)
{
    return frame->ether_type == bpf_htons(ETH_P_DRCP) ||
           (frame->ether_type == bpf_htons(ETH_P_MSLACP) && frame->destination == MSLACP_GROUP);
}

/* Tells the daemon of a portal's frame on a port, which points to a wrong cable. The frame goes on as any
 * other. */
__noinline int report_stray(struct __sk_buff *skb, __u32 interface)
{
    struct tap *tap = begin_tap(TAP_STRAY, interface, interface, 0);

    if (tap) {
        if (!bpf_skb_load_bytes(skb, 0, tap->payload, ETH_HLEN))
            tap->length = ETH_HLEN;
        bpf_ringbuf_submit(tap, 0);
    }
    return 0;
}

/* For a frame that `needs_inspection`. Returns STEP_OPEN to forward it, STEP_CONTROL, or the reason to drop.
 */
__noinline int tc_inspect(struct __sk_buff *skb, struct frame *frame, const struct envelope *envelope)
{
    if (!frame)
        return DROP_MALFORMED;
    struct interface *interface = interface_at(frame->interface);
    bool probe = frame->destination == LOOP_PROBE_ADDRESS;

    if (!(interface->flags & INTERFACE_RECEIVES))
        return DROP_PORT_CLOSED;
    if (!envelope) {
        return probe ? take_probe(skb, frame->interface, interface->port, frame->tci & VID_MASK)
                     : take_bpdu(frame, interface->port);
    }
    __u16 vlan_field = bpf_ntohs(envelope->header.vlan);

    if (vlan_field & ENVELOPE_BPDU)
        return take_carried_bpdu(skb, frame, vlan_field);
    __u32 peer = probe && envelope->destination == state.system ? find_peer(envelope->source) : 0;

    return peer ? take_probe(skb, frame->interface, peer, vlan_field & VID_MASK) : STEP_OPEN;
}
