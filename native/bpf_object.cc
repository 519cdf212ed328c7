// A BPF object file: open, adjust, load.
#include "addon.h"

#include <bpf/libbpf.h>
#include <fcntl.h>

#include <memory>

namespace
{

class BpfObject : public Napi::ObjectWrap<BpfObject>
{
  public:
    explicit BpfObject(Args args) : ObjectWrap(args)
    {
        std::string path = textArg(args, 0);
        takeLibbpfLog();
        object.reset(bpf_object__open_file(path.c_str(), nullptr));
        if (!object) {
            int error = errno;
            fail(args.Env(), error, "open " + path, takeLibbpfLog());
        }
    }

    void reuseMap(Args args) { check(args, bpf_map__reuse_fd(map(args), intArg(args, 1)), "reuse a map"); }

    void load(Args args)
    {
        takeLibbpfLog();
        if (int result = bpf_object__load(opened(args)); result < 0)
            fail(args.Env(), -result, "load BPF programs", takeLibbpfLog());
    }

    Napi::Value mapFd(Args args) { return number(args, check(args, bpf_map__fd(map(args)), "get a map")); }

    Napi::Value programFd(Args args)
    {
        return number(args, check(args, bpf_program__fd(program(args)), "get a program"));
    }

    Napi::Value hasMap(Args args)
    {
        bpf_map *found = bpf_object__find_map_by_name(opened(args), textArg(args, 0).c_str());
        return Napi::Boolean::New(args.Env(), found != nullptr);
    }

    void close(Args) { object.reset(); }

  private:
    std::unique_ptr<bpf_object, decltype(&bpf_object__close)> object{nullptr, bpf_object__close};

    bpf_object *opened(Args args)
    {
        if (!object)
            fail(args.Env(), EBADF, "use a closed BPF object");
        return object.get();
    }

    bpf_map *map(Args args)
    {
        std::string name = textArg(args, 0);
        bpf_map *found = bpf_object__find_map_by_name(opened(args), name.c_str());
        if (!found)
            fail(args.Env(), ENOENT, "find map " + name);
        return found;
    }

    bpf_program *program(Args args)
    {
        std::string name = textArg(args, 0);
        bpf_program *found = bpf_object__find_program_by_name(opened(args), name.c_str());
        if (!found)
            fail(args.Env(), ENOENT, "find program " + name);
        return found;
    }
};

// A descriptor that outlives the object.
Napi::Value duplicate(Args args)
{
    return number(args, check(args, fcntl(intArg(args, 0), F_DUPFD_CLOEXEC, 0), "duplicate a descriptor"));
}

} // namespace

void defineBpfObject(Napi::Object exports)
{
    using O = BpfObject;
    define(exports, "duplicate", duplicate);
    exports.Set("BpfObject", O::DefineClass(exports.Env(), "BpfObject",
                                            {
                                                O::InstanceMethod("reuseMap", &O::reuseMap),
                                                O::InstanceMethod("hasMap", &O::hasMap),
                                                O::InstanceMethod("load", &O::load),
                                                O::InstanceMethod("mapFd", &O::mapFd),
                                                O::InstanceMethod("programFd", &O::programFd),
                                                O::InstanceMethod("close", &O::close),
                                            }));
}
