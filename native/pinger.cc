// Sends frames at a steady rate and counts the rounds without an answer. At 200 rounds a second, waking
// JavaScript for each would be most of what an idle daemon costs.
#include "background.h"

#include <linux/if_ether.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <set>
#include <vector>

namespace
{

constexpr int ANSWERS_PER_ROUND = 256;
constexpr unsigned ROUNDS_BETWEEN_REMINDERS = 200;

struct Target {
    std::vector<int> sockets;
    std::vector<uint8_t> frame;
    unsigned unanswered = 0;
    bool reportedAlive = false;
};

// An answer comes in where the frame went out, with its two addresses swapped.
bool answers(const ethhdr &answer, int socket, const Target &target)
{
    return std::count(target.sockets.begin(), target.sockets.end(), socket) &&
           !memcmp(answer.h_source, &target.frame[0], ETH_ALEN) &&
           !memcmp(answer.h_dest, &target.frame[ETH_ALEN], ETH_ALEN);
}

class Pinger : public Napi::ObjectWrap<Pinger>
{
  public:
    // (interval, misses, callback)
    explicit Pinger(Args args)
        : ObjectWrap(args), interval(doubleArg(args, 0)), misses(uintArg(args, 1)),
          background(args[2].As<Napi::Function>(), [this] { return round(); })
    {
        Ref();
    }

    // (id, frame, sockets). A target that is there already keeps its count.
    void set(Args args)
    {
        Bytes frame = bytesArg(args, 1);
        Napi::Array sockets = args[2].As<Napi::Array>();
        if (frame.Length() < ETH_HLEN)
            fail(args.Env(), EINVAL, "ping with a short frame");
        std::lock_guard lock(background.mutex);
        Target &target = targets[uintArg(args, 0)];
        target.frame.assign(frame.Data(), frame.Data() + frame.Length());
        target.sockets.clear();
        for (uint32_t i = 0; i < sockets.Length(); i++)
            target.sockets.push_back(sockets.Get(i).As<Napi::Number>());
    }

    void remove(Args args)
    {
        std::lock_guard lock(background.mutex);
        targets.erase(uintArg(args, 0));
    }

    void close(Args)
    {
        if (background.stop())
            Unref();
    }

  private:
    const Milliseconds interval;
    const unsigned misses;
    std::map<uint32_t, Target> targets;
    Background background; // Last, because its thread starts at once.

    Milliseconds round()
    {
        std::set<int> sockets;
        for (auto &[id, target] : targets)
            sockets.insert(target.sockets.begin(), target.sockets.end());
        for (int socket : sockets)
            collectAnswers(socket);
        for (auto &[id, target] : targets) {
            if (target.unanswered >= misses && (target.unanswered - misses) % ROUNDS_BETWEEN_REMINDERS == 0)
                background.report(id, target.reportedAlive = false);
            target.unanswered++;
            for (int socket : target.sockets)
                send(socket, target.frame.data(), target.frame.size(), MSG_DONTWAIT);
        }
        return interval;
    }

    void collectAnswers(int socket)
    {
        for (int count = 0; count < ANSWERS_PER_ROUND; count++) {
            ethhdr answer;
            ssize_t length = recv(socket, &answer, sizeof answer, MSG_DONTWAIT);
            if (length < 0 && errno != ENETDOWN)
                return;
            for (auto &[id, target] : targets) {
                if (length != sizeof answer || !answers(answer, socket, target))
                    continue;
                target.unanswered = 0;
                if (!target.reportedAlive)
                    background.report(id, target.reportedAlive = true);
            }
        }
    }
};

} // namespace

void definePinger(Napi::Object exports)
{
    exports.Set("Pinger", Pinger::DefineClass(exports.Env(), "Pinger",
                                              {Pinger::InstanceMethod("set", &Pinger::set),
                                               Pinger::InstanceMethod("remove", &Pinger::remove),
                                               Pinger::InstanceMethod("close", &Pinger::close)}));
}
