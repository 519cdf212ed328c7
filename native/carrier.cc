// Polls carrier on a thread of its own, because the kernel may hold a link event back for a second.
#include "addon.h"

#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>
#include <vector>

namespace
{

using Milliseconds = std::chrono::duration<double, std::milli>;

struct Watched {
    ifreq request{};
    int carrier = -1; // Unknown, so the first reading is reported.
};

Milliseconds threadCpuTime()
{
    timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

class CarrierWatcher : public Napi::ObjectWrap<CarrierWatcher>
{
  public:
    // (socket, names, shortest period, longest period, share of a core, callback)
    explicit CarrierWatcher(Args args)
        : ObjectWrap(args), socket(intArg(args, 0)), shortest(intArg(args, 2)), longest(intArg(args, 3)),
          share(args[4].As<Napi::Number>().DoubleValue())
    {
        Napi::Array names = args[1].As<Napi::Array>();
        links.resize(names.Length());
        for (uint32_t i = 0; i < links.size(); i++)
            names.Get(i).As<Napi::String>().Utf8Value().copy(links[i].request.ifr_name, IFNAMSIZ - 1);
        callback =
            Napi::ThreadSafeFunction::New(args.Env(), args[5].As<Napi::Function>(), "xlag:carrier", 0, 1);
        // Cleanup hooks run last in, first out, so the thread ends before its callback is torn down.
        napi_add_env_cleanup_hook(args.Env(), stop, this);
        thread = std::thread(&CarrierWatcher::run, this);
        Ref();
    }

    void close(Args args)
    {
        if (stopping)
            return;
        napi_remove_env_cleanup_hook(args.Env(), stop, this);
        stop(this);
        Unref();
    }

  private:
    const int socket;
    const Milliseconds shortest, longest;
    const double share;
    std::vector<Watched> links;
    Napi::ThreadSafeFunction callback;
    std::atomic<bool> stopping{false};
    std::thread thread;

    static void stop(void *watcher)
    {
        auto *self = static_cast<CarrierWatcher *>(watcher);
        self->stopping = true;
        self->thread.join();
        self->callback.Release();
    }

    void run()
    {
        Milliseconds cost{0}, before = threadCpuTime();
        while (!stopping) {
            poll();
            Milliseconds after = threadCpuTime();
            cost += (after - before - cost) / 16;
            before = after;
            std::this_thread::sleep_for(std::clamp(cost / share, shortest, longest));
        }
    }

    // Reports each change at once, as (index of the name, carrier).
    void poll()
    {
        for (uint32_t i = 0; i < links.size(); i++) {
            ethtool_value link{ETHTOOL_GLINK, 0};
            links[i].request.ifr_data = reinterpret_cast<char *>(&link);
            int carrier = ioctl(socket, SIOCETHTOOL, &links[i].request) < 0 ? -1 : link.data != 0;
            if (carrier != links[i].carrier && carrier >= 0)
                callback.NonBlockingCall([i, carrier](Napi::Env env, Napi::Function report) {
                    try {
                        report({Napi::Number::New(env, i), Napi::Boolean::New(env, carrier)});
                    } catch (const Napi::Error &error) {
                        napi_fatal_exception(env, error.Value());
                    }
                });
            links[i].carrier = carrier;
        }
    }
};

} // namespace

void defineCarrier(Napi::Object exports)
{
    using W = CarrierWatcher;
    exports.Set("CarrierWatcher",
                W::DefineClass(exports.Env(), "CarrierWatcher", {W::InstanceMethod("close", &W::close)}));
}
