/* The data plane: one object, so that the XDP and tc programs share their maps and their decisions. */
#include "nic/stub.h"
#include "tc/tc.h"
#include "xdp/xdp.h"

/* The kernel offers bpf_fib_lookup only to programs under a licence compatible with the GPL. */
char LICENSE[] SEC("license") = "Dual MIT/GPL";
