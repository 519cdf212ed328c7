// Polls for changes of carrier on a thread of its own, because the kernel may hold a link event back for a
// second.
#include "background.h"
#include "mark.h"

#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <memory>

namespace
{

using Clock = std::chrono::steady_clock;

// A number that changes with an interface's carrier.
class Gauge
{
  public:
    // `source` is the path of a counter in sysfs, or else an interface's name, whose driver is then asked.
    Gauge(const std::string &source, long expected) : expected(expected), isCounter(source[0] == '/')
    {
        if (isCounter)
            file = open(source.c_str(), O_RDONLY | O_CLOEXEC);
        else
            source.copy(request.ifr_name, IFNAMSIZ - 1);
    }

    ~Gauge()
    {
        if (file >= 0)
            close(file);
    }

    // Negative if the interface has gone or cannot say.
    long read(int socket)
    {
        if (isCounter) {
            char text[16] = {};
            return pread(file, text, sizeof text - 1, 0) > 0 ? atol(text) : -1;
        }
        ethtool_value link{ETHTOOL_GLINK, 0};
        request.ifr_data = reinterpret_cast<char *>(&link);
        return ioctl(socket, SIOCETHTOOL, &request) < 0 ? -1 : link.data != 0;
    }

    const long expected;

  private:
    const bool isCounter;
    int file = -1;
    ifreq request{};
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
    // (socket, shortest period, longest period, period for each link, share of a core in a hurry, callback)
    explicit CarrierWatcher(Args args)
        : ObjectWrap(args), socket(intArg(args, 0)), shortest(doubleArg(args, 1)),
          longest(doubleArg(args, 2)), perLink(doubleArg(args, 3)), hurriedShare(doubleArg(args, 4)),
          background(args[5].As<Napi::Function>(), [this] { return round(); })
    {
        Ref();
    }

    // (id, source, number). The id is reported once, when the source reads another number.
    void set(Args args)
    {
        change(uintArg(args, 0), std::make_unique<Gauge>(textArg(args, 1), uintArg(args, 2)));
    }

    void remove(Args args) { change(uintArg(args, 0), nullptr); }

    // (milliseconds)
    void hurry(Args args)
    {
        Clock::time_point now = Clock::now();
        if (hurryUntil.exchange(now + std::chrono::milliseconds(intArg(args, 0))) < now)
            background.nudge();
    }

    // (the mark of traffic, how many times as long a period is without any)
    void restWithout(Args args)
    {
        std::lock_guard lock(background.mutex);
        traffic = Mark(args[0]);
        idleFactor = doubleArg(args, 1);
    }

    void close(Args)
    {
        if (!background.stop())
            return;
        gauges.clear();
        changes.clear();
        Unref();
    }

  private:
    using Gauges = std::map<uint32_t, std::unique_ptr<Gauge>>;

    const int socket;
    const Milliseconds shortest, longest, perLink;
    const double hurriedShare;
    std::atomic<Clock::time_point> hurryUntil{};
    Mark traffic;
    double idleFactor = 1;
    Gauges gauges;
    // They have a lock of their own, because a round that asks a driver can take long.
    Gauges changes;
    std::mutex changesMutex;
    Milliseconds spent{0}, meanCost{0};
    Background background; // Last, because its thread starts at once.

    void change(uint32_t id, std::unique_ptr<Gauge> gauge)
    {
        std::lock_guard lock(changesMutex);
        changes[id] = std::move(gauge);
    }

    void takeChanges()
    {
        std::lock_guard lock(changesMutex);
        for (auto &[id, gauge] : changes) {
            if (gauge)
                gauges[id] = std::move(gauge);
            else
                gauges.erase(id);
        }
        changes.clear();
    }

    Milliseconds round()
    {
        takeChanges();
        for (auto each = gauges.begin(); each != gauges.end();) {
            long number = each->second->read(socket);
            bool same = number == each->second->expected;
            if (!same && number >= 0)
                background.report(each->first, true);
            each = same ? std::next(each) : gauges.erase(each);
        }
        Milliseconds total = threadCpuTime();
        meanCost += (total - spent - meanCost) / 16;
        spent = total;
        if (Clock::now() < hurryUntil.load())
            return std::clamp(meanCost / hurriedShare, shortest, longest);
        Milliseconds calm =
            gauges.empty() ? longest : std::clamp(gauges.size() * perLink, 2 * shortest, longest);
        return traffic.take(true) ? calm : idleFactor * calm;
    }
};

} // namespace

void defineCarrier(Napi::Object exports)
{
    using W = CarrierWatcher;
    exports.Set("CarrierWatcher",
                W::DefineClass(exports.Env(), "CarrierWatcher",
                               {W::InstanceMethod("set", &W::set), W::InstanceMethod("remove", &W::remove),
                                W::InstanceMethod("hurry", &W::hurry),
                                W::InstanceMethod("restWithout", &W::restWithout),
                                W::InstanceMethod("close", &W::close)}));
}
