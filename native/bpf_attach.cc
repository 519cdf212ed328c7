// The XDP and tc hooks of an interface, and tracepoints.
#include "addon.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

namespace
{

// libbpf hands over the kernel's extended acknowledgement only as a printed warning.
void checkHook(Args args, int result, const char *what)
{
    const std::string lead = "Kernel error message: ";
    std::string log = takeLibbpfLog();
    size_t at = log.rfind(lead);
    if (result < 0)
        fail(args.Env(), -result, what, at == std::string::npos ? "" : log.substr(at + lead.size()));
}

// (ifindex, program fd or -1, flags, the fd of the program that must be there or 0)
void xdpSet(Args args)
{
    bpf_xdp_attach_opts options{};
    options.sz = sizeof options;
    options.old_prog_fd = intArg(args, 3);
    int program = intArg(args, 1);
    checkHook(args, bpf_xdp_attach(intArg(args, 0), program, uintArg(args, 2), &options),
              program < 0 ? "detach XDP" : "attach XDP");
}

// The tc calls take (ifindex, attach point), then (handle, priority), then a program fd.
bpf_tc_hook hookOf(Args args)
{
    bpf_tc_hook hook{};
    hook.sz = sizeof hook;
    hook.ifindex = intArg(args, 0);
    hook.attach_point = static_cast<bpf_tc_attach_point>(intArg(args, 1));
    return hook;
}

bpf_tc_opts filterOf(Args args)
{
    bpf_tc_opts filter{};
    filter.sz = sizeof filter;
    filter.handle = uintArg(args, 2);
    filter.priority = uintArg(args, 3);
    return filter;
}

void tcCreate(Args args)
{
    bpf_tc_hook hook = hookOf(args);
    checkHook(args, bpf_tc_hook_create(&hook), "add a clsact qdisc");
}

void tcDestroy(Args args)
{
    bpf_tc_hook hook = hookOf(args);
    checkHook(args, bpf_tc_hook_destroy(&hook), "remove a clsact qdisc");
}

void tcAttach(Args args)
{
    bpf_tc_hook hook = hookOf(args);
    bpf_tc_opts filter = filterOf(args);
    filter.prog_fd = intArg(args, 4);
    filter.flags = BPF_TC_F_REPLACE;
    checkHook(args, bpf_tc_attach(&hook, &filter), "attach a tc program");
}

void tcDetach(Args args)
{
    bpf_tc_hook hook = hookOf(args);
    bpf_tc_opts filter = filterOf(args);
    checkHook(args, bpf_tc_detach(&hook, &filter), "detach a tc program");
}

Napi::Value tcQuery(Args args)
{
    bpf_tc_hook hook = hookOf(args);
    bpf_tc_opts filter = filterOf(args);
    checkHook(args, bpf_tc_query(&hook, &filter), "query a tc program");
    return number(args, filter.prog_id);
}

// The program names its tracepoint. It stays attached while the returned descriptor is open.
Napi::Value traceAttach(Args args)
{
    return number(args,
                  check(args, bpf_raw_tracepoint_open(nullptr, intArg(args, 0)), "attach to a tracepoint"));
}

} // namespace

void defineBpfAttach(Napi::Object exports)
{
    define(exports, "xdpSet", xdpSet);
    define(exports, "tcCreate", tcCreate);
    define(exports, "tcDestroy", tcDestroy);
    define(exports, "tcAttach", tcAttach);
    define(exports, "tcDetach", tcDetach);
    define(exports, "tcQuery", tcQuery);
    define(exports, "traceAttach", traceAttach);
}
