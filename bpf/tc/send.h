/* Carries out in tc what was decided. */
#pragma once
#include <linux/pkt_cls.h>
#include "anycast.h"
#include "../observe/observers.h"
#include "../switching/flood.h"

#define MOST_TAGS 4

INLINE int tc_drop(__u32 reason)
{
    count_drop(reason);
    return TC_ACT_SHOT;
}

/* What has been done to an skb that is sent several times. */
struct dress {
    struct envelope received;
    bool tagged;
    bool encapsulated;
    /* Its envelope, once it has one, is of the UDP form. */
    bool udp;
    /* Its destination is a host interface's own MAC in place of the anycast one. */
    bool readdressed;
};

INLINE bool tc_retag(struct __sk_buff *skb, struct dress *dress, bool tagged, __u16 tci)
{
    if (dress->tagged && tagged && skb->vlan_tci == tci)
        return true;
    if (dress->tagged && bpf_skb_vlan_pop(skb))
        return false;
    dress->tagged = tagged;
    return !tagged || !bpf_skb_vlan_push(skb, framing.tag, tci);
}

/*
 * Grows a packet that is yet to be segmented, and tells the kernel of the UDP tunnel, so that each segment
 * gets its own lengths. It fails, and changes nothing, for one that is in a tunnel already.
 */
INLINE bool grow_as_tunnel(struct __sk_buff *skb, __u64 tags_length)
{
    const __u64 tunnel = BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_ENCAP_L3_IPV4 |
                         BPF_F_ADJ_ROOM_ENCAP_L4_UDP | BPF_F_ADJ_ROOM_ENCAP_L2_ETH;

    return !bpf_skb_adjust_room(skb, envelope_length(false, true) + tags_length, BPF_ADJ_ROOM_MAC,
                                tunnel | BPF_F_ADJ_ROOM_ENCAP_L2(ETH_HLEN + tags_length));
}

/*
 * Makes room for an envelope. A tag that the skb holds outside its bytes would end up on the envelope, and
 * taking it off brings the next one out, so all are taken off and written back as bytes.
 */
__noinline int make_room_for_envelope(struct __sk_buff *skb, struct dress *dress)
{
    __be16 tags[MOST_TAGS][2] = {0};
    struct ethhdr ethernet;
    __u32 length = 0;

    if (!dress)
        return DROP_REWRITE_FAILED;
#pragma unroll
    for (int depth = 0; depth < MOST_TAGS; depth++) {
        if (!skb->vlan_present)
            break;
        tags[depth][0] = skb->vlan_proto;
        tags[depth][1] = bpf_htons(skb->vlan_tci);
        length += TAG_LENGTH;
        if (bpf_skb_vlan_pop(skb))
            return DROP_REWRITE_FAILED;
    }
    if (skb->vlan_present)
        return DROP_TOO_MANY_TAGS;
    if (bpf_skb_load_bytes(skb, 0, &ethernet, ETH_HLEN))
        return DROP_REWRITE_FAILED;
    bool tunnelled = dress->udp && skb->gso_size && grow_as_tunnel(skb, length);

    if (skb->gso_size)
        dress->udp = tunnelled;
    __u32 room = envelope_length(false, dress->udp), at_tags = room + 2 * ETH_ALEN;

    if (!tunnelled && bpf_skb_change_head(skb, room + length, 0))
        return DROP_REWRITE_FAILED;
    if ((length || tunnelled) && bpf_skb_store_bytes(skb, room, &ethernet, 2 * ETH_ALEN, 0))
        return DROP_REWRITE_FAILED;
    if ((length && bpf_skb_store_bytes(skb, at_tags, tags, length, 0)) ||
        (tunnelled && bpf_skb_store_bytes(skb, at_tags + length, &ethernet.h_proto, sizeof(__be16), 0)))
        return DROP_REWRITE_FAILED;
    return STEP_SEND;
}

/*
 * Gives the skb the priority of the frame in its envelope, and the sync VLAN's tag. The tag goes outside the
 * bytes: with DCB on, Intel's drivers put a second tag in front of one that they have not been told of.
 */
__noinline int tag_envelope(struct __sk_buff *skb, __u32 udp)
{
    __u32 priority = class_of(skb_start(skb) + envelope_length(false, udp), skb_end(skb)) >> CLASS_SHIFT;
    __u16 sync_vlan = READ_ONCE(state.sync_vlan);

    skb->priority = priority;
    return !sync_vlan ||
           !bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), sync_vlan | priority << PRIORITY_SHIFT);
}

__noinline int append_bpdu_vlans(struct __sk_buff *skb)
{
    struct vlan_set *vlans = array_entry(&xlag_bpdu_vlans, 0);
    __u32 length = skb->len;

    return vlans && !bpf_skb_change_tail(skb, length + sizeof(*vlans), 0) &&
           !bpf_skb_store_bytes(skb, length, vlans, sizeof(*vlans), 0);
}

/* There is no way back from an envelope, so copies for peers are sent last. */
INLINE int tc_encapsulate(struct __sk_buff *skb, const struct frame *frame, const struct hop *hop,
                          struct dress *dress)
{
    if (!dress->encapsulated) {
        if (!tc_retag(skb, dress, frame->tagged, frame->tci) || (frame->bpdu && !append_bpdu_vlans(skb)))
            return DROP_REWRITE_FAILED;
        /* Segments are no longer than the ports' frames, for which there is room if there is any. */
        dress->udp = skb->gso_size ? framing.udp_room : goes_by_udp(frame, hop);

        int step = make_room_for_envelope(skb, dress);

        if (step != STEP_SEND)
            return step;
        if (!tag_envelope(skb, dress->udp))
            return DROP_REWRITE_FAILED;
        dress->encapsulated = true;
    }
    struct envelope envelope = seal(frame, hop, &dress->received);
    struct wrapping wrapping = {0, dress->udp, carried_length(frame), frame->hash};

    return write_envelope(skb_start(skb), skb_end(skb), &envelope, wrapping) ? STEP_SEND
                                                                             : DROP_REWRITE_FAILED;
}

__noinline int tc_reshape(struct __sk_buff *skb, const struct frame *frame, const struct hop *hop,
                          struct dress *dress)
{
    if (!frame || !hop || !dress)
        return DROP_REWRITE_FAILED;
    struct port *port = port_at(hop->port);
    bool to_anycast_host = !hop->peer && port->anycast_mac;
    bool readdress = to_anycast_host && frame->destination == port->anycast_mac;

    if (to_anycast_host && is_for_another_system(skb, frame, port))
        return DROP_ANYCAST_ELSEWHERE;
    if (readdress != dress->readdressed) {
        if (!write_mac(skb, 0, readdress ? port->mac : frame->destination))
            return DROP_REWRITE_FAILED;
        dress->readdressed = readdress;
    }
    if (hop->peer)
        return tc_encapsulate(skb, frame, hop, dress);
    return tc_retag(skb, dress, hop->tagged, outgoing_tci(frame)) ? STEP_SEND : DROP_REWRITE_FAILED;
}

/* Most copies of a flood leave as the one before them did, which saves the call to `tc_reshape`. */
INLINE bool has_shape_for(const struct __sk_buff *skb, const struct frame *frame, const struct hop *hop,
                          const struct dress *dress)
{
    return !hop->peer && !port_at(hop->port)->anycast_mac && !dress->readdressed &&
           dress->tagged == hop->tagged && (!hop->tagged || skb->vlan_tci == outgoing_tci(frame));
}

/* Shapes the skb for `hop` and counts it out. */
INLINE int tc_dress(struct __sk_buff *skb, const struct frame *frame, const struct hop *hop,
                    struct dress *dress)
{
    __u32 length = length_on_wire(frame, hop);

    if (length > interface_at(hop->interface)->longest_frame && !skb->gso_size)
        return DROP_TOO_BIG;
    int step = has_shape_for(skb, frame, hop, dress) ? STEP_SEND : tc_reshape(skb, frame, hop, dress);
    struct counters *counters = array_entry(&xlag_counters, 0);

    if (counters && step == STEP_SEND)
        count_out(counters, hop->interface, length);
    return step;
}

/*
 * What changes from copy to copy. It cannot lie on the stack: Linux 6.1 verifies one turn of a bpf_loop, and
 * would remove the code that only later turns reach.
 */
struct sending {
    struct dress dress;
    bool to_peers;
    bool passed_over;
    /* Where the skb, as it is now, is to go. It is cloned only if another copy follows. */
    __u32 ifindex;
};

PER_CPU(xlag_sending, struct sending);

struct copy_walk {
    struct __sk_buff *skb;
    struct flood *flood;
    struct sending *sending;
};

static long send_copy(__u64 index, struct copy_walk *walk)
{
    if (index >= FLOOD_COPIES)
        return 1;
    struct hop *hop = &walk->flood->hops[index];
    struct sending *sending = walk->sending;

    if ((hop->peer != 0) != sending->to_peers) {
        sending->passed_over = true;
        return 0;
    }
    if (sending->ifindex && bpf_clone_redirect(walk->skb, sending->ifindex, 0))
        count_drop(DROP_SEND_FAILED);
    int step = tc_dress(walk->skb, &walk->flood->frame, hop, &sending->dress);

    if (step != STEP_SEND)
        count_drop(step);
    sending->ifindex = step == STEP_SEND ? interface_at(hop->interface)->ifindex : 0;
    return 0;
}

/* Sends the copies in this CPU's `struct flood`. */
INLINE int tc_flood(struct __sk_buff *skb, const struct dress *dress)
{
    struct copy_walk walk = {skb, array_entry(&xlag_flood, 0), array_entry(&xlag_sending, 0)};
    struct sending *sending = walk.sending;

    if (!walk.flood || !sending)
        return TC_ACT_SHOT;
    *sending = (struct sending){.dress = *dress};
    bpf_loop(walk.flood->count, send_copy, &walk, 0);
    sending->to_peers = true;
    if (sending->passed_over)
        bpf_loop(walk.flood->count, send_copy, &walk, 0);
    count_inline(EVENT_FLOODED);
    return sending->ifindex ? (int)bpf_redirect(sending->ifindex, 0) : TC_ACT_SHOT;
}
