// The reading end of a BPF ring buffer.
#include "addon.h"

#include <bpf/libbpf.h>

#include <memory>
#include <vector>

namespace
{

class Ring : public Napi::ObjectWrap<Ring>
{
  public:
    explicit Ring(Args args) : ObjectWrap(args)
    {
        ring.reset(ring_buffer__new(intArg(args, 0), collect, this, nullptr));
        if (!ring)
            fail(args.Env(), errno, "open a BPF ring buffer");
    }

    // Up to the given number of records, end to end.
    Napi::Value drain(Args args)
    {
        if (!ring)
            fail(args.Env(), EBADF, "read a closed ring buffer");
        budget = intArg(args, 0);
        records.clear();
        ring_buffer__consume(ring.get());
        return Bytes::Copy(args.Env(), records.data(), records.size());
    }

    void close(Args) { ring.reset(); }

  private:
    std::unique_ptr<ring_buffer, decltype(&ring_buffer__free)> ring{nullptr, ring_buffer__free};
    std::vector<uint8_t> records;
    int budget = 0;

    // An error stops libbpf after this record, which counts as consumed.
    static int collect(void *context, void *record, size_t size)
    {
        auto *self = static_cast<Ring *>(context);
        auto *bytes = static_cast<uint8_t *>(record);
        self->records.insert(self->records.end(), bytes, bytes + size);
        return --self->budget > 0 ? 0 : -EAGAIN;
    }
};

} // namespace

void defineBpfRing(Napi::Object exports)
{
    exports.Set("Ring", Ring::DefineClass(exports.Env(), "Ring",
                                          {Ring::InstanceMethod("drain", &Ring::drain),
                                           Ring::InstanceMethod("close", &Ring::close)}));
}
