// BPF maps by file descriptor. The kernel trusts buffer sizes, so control/kernel/linux/bpf-map.ts checks
// them.
#include "addon.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <sys/mman.h>

namespace
{

Napi::Value createMap(Args args)
{
    bpf_map_create_opts options{};
    options.sz = sizeof options;
    options.map_flags = uintArg(args, 5);
    int fd = bpf_map_create(static_cast<bpf_map_type>(intArg(args, 1)), textArg(args, 0).c_str(),
                            uintArg(args, 2), uintArg(args, 3), uintArg(args, 4), &options);
    return number(args, check(args, fd, "create a BPF map"));
}

Napi::Value mapInfo(Args args)
{
    bpf_map_info info{};
    uint32_t size = sizeof info;
    check(args, bpf_obj_get_info_by_fd(intArg(args, 0), &info, &size), "describe a BPF map");
    Napi::Object result = Napi::Object::New(args.Env());
    result.Set("id", info.id);
    result.Set("name", info.name);
    result.Set("type", info.type);
    result.Set("keySize", info.key_size);
    result.Set("valueSize", info.value_size);
    result.Set("maxEntries", info.max_entries);
    result.Set("flags", info.map_flags);
    return result;
}

Napi::Value mapById(Args args)
{
    return number(args, check(args, bpf_map_get_fd_by_id(uintArg(args, 0)), "open a BPF map"));
}

// A missing key is an answer, not an error.
Napi::Value found(Args args, int result, const char *what)
{
    if (result != -ENOENT)
        check(args, result, what);
    return Napi::Boolean::New(args.Env(), result == 0);
}

Napi::Value mapLookup(Args args)
{
    int result = bpf_map_lookup_elem(intArg(args, 0), bytesArg(args, 1).Data(), bytesArg(args, 2).Data());
    return found(args, result, "read a BPF map");
}

void mapUpdate(Args args)
{
    int result = bpf_map_update_elem(intArg(args, 0), bytesArg(args, 1).Data(), bytesArg(args, 2).Data(),
                                     uintArg(args, 3));
    check(args, result, "write a BPF map");
}

Napi::Value mapDelete(Args args)
{
    return found(args, bpf_map_delete_elem(intArg(args, 0), bytesArg(args, 1).Data()),
                 "delete from a BPF map");
}

Napi::Value mapNextKey(Args args)
{
    const void *after = args[1].IsNull() ? nullptr : bytesArg(args, 1).Data();
    return found(args, bpf_map_get_next_key(intArg(args, 0), after, bytesArg(args, 2).Data()),
                 "walk a BPF map");
}

// The memory goes only when V8 lets go of the buffer, so no view can outlive it.
Napi::Value mapMemory(Args args)
{
    size_t size = uintArg(args, 1);
    void *memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, intArg(args, 0), 0);
    if (memory == MAP_FAILED)
        fail(args.Env(), errno, "map a BPF array into memory");
    return Napi::ArrayBuffer::New(args.Env(), memory, size,
                                  [size](Napi::Env, void *at) { munmap(at, size); });
}

void unmapMemory(Args args)
{
    Napi::ArrayBuffer memory = args[0].As<Napi::ArrayBuffer>();
    if (!memory.IsDetached())
        memory.Detach();
}

void pin(Args args)
{
    std::string path = textArg(args, 1);
    if (int result = bpf_obj_pin(intArg(args, 0), path.c_str()); result < 0)
        fail(args.Env(), -result, "pin " + path);
}

Napi::Value openPinned(Args args)
{
    std::string path = textArg(args, 0);
    int fd = bpf_obj_get(path.c_str());
    if (fd < 0)
        fail(args.Env(), -fd, "open " + path);
    return number(args, fd);
}

Napi::Value possibleCpus(Args args)
{
    return number(args, check(args, libbpf_num_possible_cpus(), "count CPUs"));
}

} // namespace

void defineBpfMap(Napi::Object exports)
{
    define(exports, "createMap", createMap);
    define(exports, "mapInfo", mapInfo);
    define(exports, "mapById", mapById);
    define(exports, "mapLookup", mapLookup);
    define(exports, "mapUpdate", mapUpdate);
    define(exports, "mapDelete", mapDelete);
    define(exports, "mapNextKey", mapNextKey);
    define(exports, "mapMemory", mapMemory);
    define(exports, "unmapMemory", unmapMemory);
    define(exports, "pin", pin);
    define(exports, "openPinned", openPinned);
    define(exports, "possibleCpus", possibleCpus);
}
