// Polls carrier on a thread of its own, because the kernel may hold a link event back for a second.
#include "background.h"

#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <vector>

namespace
{

struct Watched {
    ifreq request{};
    int carrier = -1; // Unknown, so the first reading is reported.
};

std::vector<Watched> watchedFrom(Napi::Array names)
{
    std::vector<Watched> links(names.Length());
    for (uint32_t i = 0; i < links.size(); i++)
        names.Get(i).As<Napi::String>().Utf8Value().copy(links[i].request.ifr_name, IFNAMSIZ - 1);
    return links;
}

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
        : ObjectWrap(args), socket(intArg(args, 0)), links(watchedFrom(args[1].As<Napi::Array>())),
          shortest(doubleArg(args, 2)), longest(doubleArg(args, 3)), share(doubleArg(args, 4)),
          background(args[5].As<Napi::Function>(), [this] { return round(); })
    {
        Ref();
    }

    void close(Args)
    {
        if (background.stop())
            Unref();
    }

  private:
    const int socket;
    std::vector<Watched> links;
    const Milliseconds shortest, longest;
    const double share;
    Milliseconds spent{0}, meanCost{0};
    Background background; // Last, because its thread starts at once.

    // Reports each change as (index of the name, carrier).
    Milliseconds round()
    {
        for (uint32_t i = 0; i < links.size(); i++) {
            ethtool_value link{ETHTOOL_GLINK, 0};
            links[i].request.ifr_data = reinterpret_cast<char *>(&link);
            int carrier = ioctl(socket, SIOCETHTOOL, &links[i].request) < 0 ? -1 : link.data != 0;
            if (carrier != links[i].carrier && carrier >= 0)
                background.report(i, carrier);
            links[i].carrier = carrier;
        }
        Milliseconds total = threadCpuTime();
        meanCost += (total - spent - meanCost) / 16;
        spent = total;
        return std::clamp(meanCost / share, shortest, longest);
    }
};

} // namespace

void defineCarrier(Napi::Object exports)
{
    using W = CarrierWatcher;
    exports.Set("CarrierWatcher",
                W::DefineClass(exports.Env(), "CarrierWatcher", {W::InstanceMethod("close", &W::close)}));
}
