// A BPF object file: open, adjust, load.
#include "addon.h"

#include <bpf/libbpf.h>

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

    Napi::Value mapNames(Args args)
    {
        Napi::Array names = Napi::Array::New(args.Env());
        for (bpf_map *map = nullptr; (map = bpf_object__next_map(opened(args), map));)
            names.Set(names.Length(), bpf_map__name(map));
        return names;
    }

    Napi::Value programNames(Args args)
    {
        Napi::Array names = Napi::Array::New(args.Env());
        for (bpf_program *program = nullptr; (program = bpf_object__next_program(opened(args), program));)
            names.Set(names.Length(), bpf_program__name(program));
        return names;
    }

    Napi::Value mapShape(Args args)
    {
        bpf_map *found = map(args);
        Napi::Object shape = Napi::Object::New(args.Env());
        shape.Set("type", static_cast<int>(bpf_map__type(found)));
        shape.Set("keySize", bpf_map__key_size(found));
        shape.Set("valueSize", bpf_map__value_size(found));
        shape.Set("maxEntries", bpf_map__max_entries(found));
        shape.Set("flags", bpf_map__map_flags(found));
        return shape;
    }

    void setInitialValue(Args args)
    {
        Bytes value = bytesArg(args, 1);
        check(args, bpf_map__set_initial_value(map(args), value.Data(), value.Length()), "set a map's value");
    }

    void setMaxEntries(Args args)
    {
        check(args, bpf_map__set_max_entries(map(args), uintArg(args, 1)), "set a map's size");
    }

    void setAutoload(Args args)
    {
        check(args, bpf_program__set_autoload(program(args), boolArg(args, 1)), "set autoload");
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

} // namespace

void defineBpfObject(Napi::Object exports)
{
    using O = BpfObject;
    exports.Set("BpfObject", O::DefineClass(exports.Env(), "BpfObject",
                                            {
                                                O::InstanceMethod("mapNames", &O::mapNames),
                                                O::InstanceMethod("programNames", &O::programNames),
                                                O::InstanceMethod("mapShape", &O::mapShape),
                                                O::InstanceMethod("setInitialValue", &O::setInitialValue),
                                                O::InstanceMethod("setMaxEntries", &O::setMaxEntries),
                                                O::InstanceMethod("setAutoload", &O::setAutoload),
                                                O::InstanceMethod("reuseMap", &O::reuseMap),
                                                O::InstanceMethod("load", &O::load),
                                                O::InstanceMethod("mapFd", &O::mapFd),
                                                O::InstanceMethod("programFd", &O::programFd),
                                                O::InstanceMethod("close", &O::close),
                                            }));
}
