/*
 * Shows to the captures what leaves as an skb: the frames of tc, and those of the daemon and the stack. It is
 * the filter of a packet socket that receives nothing, so it goes when the socket's owner does.
 */
#include "observers.h"

/* From <linux/if_packet.h>. */
#define PACKET_OUTGOING 4

/* That of the capture which has loaded this copy. Each has its own, and must get a frame only once. */
__u8 own_bit SEC(".data.own");

SEC("socket")
int xlag_outgoing(struct __sk_buff *skb)
{
    __u32 slot = skb->pkt_type == PACKET_OUTGOING ? find_interface(skb->ifindex) : 0;
    union audience audience = {.packed = slot ? find_audience(slot, 0) : 0};

    audience.now &= READ_ONCE(own_bit);
    if (audience.now)
        observe_skb(skb, audience, slot, OBSERVED_OUT);
    return 0;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
