// Sends probes at a steady rate and counts the rounds without a sign of life. At 200 rounds a second, waking
// JavaScript for each would be most of what an idle daemon costs.
#include "background.h"
#include "mark.h"

#include <linux/if_ether.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <utility>
#include <vector>

namespace
{

constexpr int ANSWERS_PER_ROUND = 1024, ANSWERS_PER_CALL = 8;
constexpr unsigned ROUNDS_BETWEEN_REMINDERS = 200;
// A full queue drops probes sent together alike, so the extra ones for a silent target are spread over the
// round.
constexpr unsigned PROBES_IN_DOUBT = 4;
constexpr unsigned LONGEST_PATIENCE = 10; // Times `misses`.
constexpr unsigned ROUNDS_A_GAP_IS_KEPT = 2000;
// A system that cannot refuse may be fenced or deaf although its frames arrive, so it must echo this often.
constexpr unsigned ROUNDS_WITHOUT_ECHO = 100;

// As enum probe_flag in bpf/base/envelope.h.
constexpr uint8_t ECHO_HAS_FLAGS = 2, ECHO_REFUSES = 4;

struct __attribute__((packed)) Echo {
    ethhdr ethernet;
    uint8_t startOfHeader[5];
    uint8_t flags;
};

// Decides, round by round, whether one system can be reached over one link.
class Liveness
{
  public:
    enum State {
        UNKNOWN,
        ALIVE,
        DEAD
    };
    State state = UNKNOWN;
    bool knowsRefusals = false;

    void hearEcho(uint8_t flags)
    {
        knowsRefusals = flags & ECHO_HAS_FLAGS;
        (flags & ECHO_REFUSES ? refused : echoed) = true;
    }

    // Ends a round, in which other frames were `heard` or not. Returns whether `state` must be reported.
    bool judge(bool heard, unsigned misses)
    {
        bool echo = std::exchange(echoed, false), refusal = std::exchange(refused, false);
        // Nothing has been asked yet: what was waiting in the socket is from an earlier time.
        if (rounds++ == 0)
            return false;
        unanswered = echo ? 0 : unanswered + 1;
        countSilence(echo || (heard && (knowsRefusals || unanswered < ROUNDS_WITHOUT_ECHO)), misses);
        if (refusal)
            refusedUntil = rounds + misses;
        State before = state;
        if (rounds < refusedUntil || silent >= patience(misses))
            state = DEAD;
        else if (echo)
            state = ALIVE;
        if (state != before)
            changedAt = rounds;
        return state != before || (state == DEAD && (rounds - changedAt) % ROUNDS_BETWEEN_REMINDERS == 0);
    }

    bool isWell() const { return state == ALIVE && unanswered == 0; }

    bool inDoubt() const { return state != DEAD && silent > 0; }

    // It was given up for its silence, which it cannot know if the link still works toward it.
    bool unheard(unsigned misses) const { return state == DEAD && unanswered >= misses; }

  private:
    bool echoed = false, refused = false;
    uint64_t rounds = 0, unanswered = 0, silent = 0;
    uint64_t changedAt = 0, refusedUntil = 0;
    // The longest recent run of silent rounds that came to an end.
    uint64_t gap = 0, gapAt = 0;

    void countSilence(bool signOfLife, unsigned misses)
    {
        if (rounds - gapAt > ROUNDS_A_GAP_IS_KEPT)
            gap /= 2, gapAt = rounds;
        if (signOfLife && silent >= gap && silent < LONGEST_PATIENCE * misses)
            gap = silent, gapAt = rounds;
        silent = signOfLife ? 0 : silent + 1;
    }

    // Where chance has made a gap, one that is three times as long is about as likely as three in a row.
    uint64_t patience(unsigned misses) const
    {
        return std::clamp<uint64_t>(3 * gap + 2, misses, LONGEST_PATIENCE * misses);
    }
};

struct Target {
    // Each socket, with the length of the longest echo that it has received.
    std::map<int, size_t> sockets;
    std::vector<uint8_t> probe, refusal;
    Mark heard;
    bool shunned = false;
    Liveness liveness;

    void send(const std::vector<uint8_t> &frame) const
    {
        for (auto [socket, longest] : sockets)
            ::send(socket, frame.data(), frame.size(), MSG_DONTWAIT);
    }

    // An echo comes in where the probe went out, with its two addresses swapped.
    bool isAnsweredBy(const ethhdr &echo, int socket) const
    {
        return sockets.count(socket) && !memcmp(echo.h_source, &probe[0], ETH_ALEN) &&
               !memcmp(echo.h_dest, &probe[ETH_ALEN], ETH_ALEN);
    }
};

std::vector<uint8_t> frameArg(Args args, size_t at)
{
    Bytes frame = bytesArg(args, at);
    if (frame.Length() < ETH_HLEN)
        fail(args.Env(), EINVAL, "ping with a short frame");
    return {frame.Data(), frame.Data() + frame.Length()};
}

class Pinger : public Napi::ObjectWrap<Pinger>
{
  public:
    // (interval, the interval without traffic, misses, the mark of traffic or null, callback)
    explicit Pinger(Args args)
        : ObjectWrap(args), interval(doubleArg(args, 0)), idleInterval(doubleArg(args, 1)),
          misses(uintArg(args, 2)), traffic(args[3]),
          background(args[4].As<Napi::Function>(), [this] { return work(); })
    {
        Ref();
    }

    // (id, probe, refusal, sockets, mark or null, shunned). A target that is there already keeps its counts.
    void set(Args args)
    {
        auto probe = frameArg(args, 1), refusal = frameArg(args, 2);
        Napi::Array sockets = args[3].As<Napi::Array>();
        std::lock_guard lock(background.mutex);
        Target &target = targets[uintArg(args, 0)];
        target.probe = probe;
        target.refusal = refusal;
        target.sockets.clear();
        for (uint32_t i = 0; i < sockets.Length(); i++)
            target.sockets[sockets.Get(i).As<Napi::Number>()] = 0;
        target.heard = Mark(args[4]);
        target.shunned = boolArg(args, 5);
        listSockets();
    }

    // (id, socket). The length of the longest echo since the last call, or 0.
    Napi::Value takeLongestEcho(Args args)
    {
        std::lock_guard lock(background.mutex);
        auto target = targets.find(uintArg(args, 0));
        bool known = target != targets.end() && target->second.sockets.count(intArg(args, 1));
        return number(args, known ? std::exchange(target->second.sockets[intArg(args, 1)], 0) : 0);
    }

    void remove(Args args)
    {
        std::lock_guard lock(background.mutex);
        targets.erase(uintArg(args, 0));
        listSockets();
    }

    void close(Args)
    {
        if (background.stop())
            Unref();
    }

  private:
    const Milliseconds interval, idleInterval;
    const unsigned misses;
    Mark traffic;
    std::map<uint32_t, Target> targets;
    // Those of all targets, each once.
    std::vector<int> allSockets;
    unsigned extraProbesLeft = 0;
    Background background; // Last, because its thread starts at once.

    void listSockets()
    {
        allSockets.clear();
        for (auto &[id, target] : targets)
            for (auto [socket, longest] : target.sockets)
                if (!std::count(allSockets.begin(), allSockets.end(), socket))
                    allSockets.push_back(socket);
    }

    Milliseconds work()
    {
        if (extraProbesLeft == 0)
            return round();
        extraProbesLeft--;
        for (auto &[id, target] : targets)
            if (target.liveness.inDoubt())
                target.send(target.probe);
        return interval / PROBES_IN_DOUBT;
    }

    Milliseconds round()
    {
        bool idle = !traffic.take(true);
        for (int socket : allSockets)
            collectEchoes(socket);
        for (auto &[id, target] : targets) {
            Liveness &liveness = target.liveness;
            if (liveness.judge(target.heard.take(false), misses))
                background.report(id, liveness.state == Liveness::ALIVE);
            if (liveness.knowsRefusals && (target.shunned || liveness.unheard(misses)))
                target.send(target.refusal);
            target.send(target.probe);
            if (liveness.inDoubt())
                extraProbesLeft = PROBES_IN_DOUBT - 1;
            idle = idle && liveness.isWell() && !target.shunned;
        }
        if (idle)
            return idleInterval;
        return extraProbesLeft > 0 ? interval / PROBES_IN_DOUBT : interval;
    }

    void collectEchoes(int socket)
    {
        Echo echoes[ANSWERS_PER_CALL];
        iovec vectors[ANSWERS_PER_CALL];
        mmsghdr messages[ANSWERS_PER_CALL] = {};
        for (int i = 0; i < ANSWERS_PER_CALL; i++) {
            vectors[i] = {&echoes[i], sizeof(Echo)};
            messages[i].msg_hdr.msg_iov = &vectors[i];
            messages[i].msg_hdr.msg_iovlen = 1;
        }
        for (int asked = 0; asked < ANSWERS_PER_ROUND; asked += ANSWERS_PER_CALL) {
            int count = recvmmsg(socket, messages, ANSWERS_PER_CALL, MSG_DONTWAIT | MSG_TRUNC, nullptr);
            for (int i = 0; i < count; i++)
                hear(echoes[i], messages[i].msg_len, socket);
            // ENETDOWN is said once each time the interface goes down.
            if (count < 0 ? errno != ENETDOWN : count < ANSWERS_PER_CALL)
                return;
        }
    }

    void hear(const Echo &echo, size_t length, int socket)
    {
        for (auto &[id, target] : targets) {
            if (length < sizeof echo || !target.isAnsweredBy(echo.ethernet, socket))
                continue;
            target.liveness.hearEcho(echo.flags);
            target.sockets[socket] = std::max(target.sockets[socket], length);
        }
    }
};

} // namespace

void definePinger(Napi::Object exports)
{
    exports.Set("Pinger",
                Pinger::DefineClass(exports.Env(), "Pinger",
                                    {Pinger::InstanceMethod("set", &Pinger::set),
                                     Pinger::InstanceMethod("takeLongestEcho", &Pinger::takeLongestEcho),
                                     Pinger::InstanceMethod("remove", &Pinger::remove),
                                     Pinger::InstanceMethod("close", &Pinger::close)}));
}
