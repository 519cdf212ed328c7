/* The two paths of the XDP program, each on its own. */
#include "../../bpf/xdp/xdp.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

SEC("xdp.frags")
int express_alone(struct xdp_md *context)
{
    int verdict = express(context);

    return verdict == UNUSUAL ? XDP_ABORTED : verdict;
}

SEC("xdp.frags")
int general_alone(struct xdp_md *context)
{
    return xdp_switch(context);
}

/* Moves a frame of up to 128 octets so far forward that no envelope fits in front of it. */
__noinline int use_up_headroom(struct xdp_md *context)
{
    const int distance = 200;
    __u8 frame[128];
    __u64 length = wrap(bpf_xdp_get_buff_len(context) - 1, sizeof(frame)) + 1;

    return !bpf_xdp_load_bytes(context, 0, frame, length) && !bpf_xdp_adjust_head(context, -distance) &&
           !bpf_xdp_store_bytes(context, 0, frame, length) && !bpf_xdp_adjust_tail(context, -distance);
}

SEC("xdp.frags")
int without_headroom(struct xdp_md *context)
{
    if (!use_up_headroom(context))
        return XDP_ABORTED;
    int verdict = express(context);

    return verdict == UNUSUAL ? xdp_switch(context) : verdict;
}

/* Leaves only a few octets in the first buffer of a frame that has several. */
SEC("xdp.frags")
int with_short_buffer(struct xdp_md *context)
{
    if (bpf_xdp_adjust_head(context, xdp_end(context) - xdp_start(context) - ETH_HLEN))
        return XDP_ABORTED;
    return xdp_switch(context);
}

/* What the last skb to leave an interface had outside its bytes. */
struct {
    __u32 priority;
    __u32 tci;
} handed SEC(".data.handed");

SEC("tc")
int note_metadata(struct __sk_buff *skb)
{
    handed.priority = skb->priority;
    handed.tci = skb->vlan_present ? skb->vlan_tci : 0;
    return 0;
}
