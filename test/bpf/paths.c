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
