// Calls JavaScript from Node's event loop for as long as a file descriptor is readable.
#include "addon.h"

#include <uv.h>

namespace
{

class Poller : public Napi::ObjectWrap<Poller>
{
  public:
    explicit Poller(Args args)
        : ObjectWrap(args), callback(Napi::Persistent(args[1].As<Napi::Function>())),
          context(args.Env(), "xlag:poll")
    {
        int fd = intArg(args, 0);
        uv_loop_t *loop;
        napi_get_uv_event_loop(args.Env(), &loop);
        handle = new uv_poll_t;
        if (int result = uv_poll_init(loop, handle, fd); result < 0) {
            delete handle;
            fail(args.Env(), -result, "watch a file descriptor");
        }
        handle->data = this;
        uv_poll_start(handle, UV_READABLE, ready);
        Ref();
    }

    ~Poller() override { stop(); }

    void close(Args)
    {
        if (!handle)
            return;
        stop();
        Unref();
    }

  private:
    Napi::FunctionReference callback;
    Napi::AsyncContext context;
    uv_poll_t *handle = nullptr;

    void stop()
    {
        if (handle)
            uv_close(reinterpret_cast<uv_handle_t *>(handle),
                     [](uv_handle_t *closed) { delete reinterpret_cast<uv_poll_t *>(closed); });
        handle = nullptr;
    }

    static void ready(uv_poll_t *handle, int status, int)
    {
        // libuv gives up on a socket with a pending error, but ours pass: a link went down, or netlink
        // overran. The callback's read collects the error.
        if (status < 0)
            uv_poll_start(handle, UV_READABLE, ready);
        auto *self = static_cast<Poller *>(handle->data);
        Napi::Env env = self->Env();
        Napi::HandleScope scope(env);
        try {
            self->callback.MakeCallback(self->Value(), {}, self->context);
        } catch (const Napi::Error &error) {
            napi_fatal_exception(env, error.Value());
        }
    }
};

} // namespace

void definePoller(Napi::Object exports)
{
    exports.Set("Poller", Poller::DefineClass(exports.Env(), "Poller",
                                              {Poller::InstanceMethod("close", &Poller::close)}));
}
