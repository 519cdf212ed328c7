// Loaded BPF programs by file descriptor.
#include "addon.h"

#include <bpf/bpf.h>

#include <algorithm>
#include <vector>

namespace
{

constexpr uint32_t MAPS_PER_PROGRAM = 64; // MAX_USED_MAPS in the kernel
constexpr size_t ROOM_TO_GROW = 4096;

Napi::Value programInfo(Args args)
{
    uint32_t maps[MAPS_PER_PROGRAM];
    bpf_prog_info info{};
    uint32_t size = sizeof info;
    info.nr_map_ids = MAPS_PER_PROGRAM;
    info.map_ids = reinterpret_cast<uintptr_t>(maps);
    check(args, bpf_obj_get_info_by_fd(intArg(args, 0), &info, &size), "describe a BPF program");

    Napi::Array mapIds = Napi::Array::New(args.Env());
    for (uint32_t i = 0; i < std::min(info.nr_map_ids, MAPS_PER_PROGRAM); i++)
        mapIds.Set(i, maps[i]);
    Napi::Object result = Napi::Object::New(args.Env());
    result.Set("id", info.id);
    result.Set("name", info.name);
    result.Set("mapIds", mapIds);
    return result;
}

Napi::Value programById(Args args)
{
    return number(args, check(args, bpf_prog_get_fd_by_id(uintArg(args, 0)), "open a BPF program"));
}

Napi::Value testRun(Args args)
{
    Bytes data = bytesArg(args, 1), context = bytesArg(args, 2);
    std::vector<uint8_t> dataOut(data.Length() + ROOM_TO_GROW), contextOut(ROOM_TO_GROW);
    bpf_test_run_opts run{};
    run.sz = sizeof run;
    run.data_in = data.Data();
    run.data_size_in = data.Length();
    run.data_out = dataOut.data();
    run.data_size_out = dataOut.size();
    run.repeat = intArg(args, 3);
    if (context.Length() > 0) {
        run.ctx_in = context.Data();
        run.ctx_size_in = context.Length();
        run.ctx_out = contextOut.data();
        run.ctx_size_out = contextOut.size();
    }
    check(args, bpf_prog_test_run_opts(intArg(args, 0), &run), "run a BPF program");

    Napi::Object result = Napi::Object::New(args.Env());
    result.Set("verdict", static_cast<int32_t>(run.retval));
    result.Set("data", Bytes::Copy(args.Env(), dataOut.data(), run.data_size_out));
    result.Set("context", Bytes::Copy(args.Env(), contextOut.data(), run.ctx_size_out));
    result.Set("nanoseconds", run.duration);
    return result;
}

} // namespace

void defineBpfProgram(Napi::Object exports)
{
    define(exports, "programInfo", programInfo);
    define(exports, "programById", programById);
    define(exports, "testRun", testRun);
}
