// Finds the longest turn of the event loop. It wakes nothing, where a timer that took samples would.
#include "addon.h"

#include <uv.h>

#include <algorithm>

namespace
{

struct Turn {
    uv_prepare_t handle;
    // In nanoseconds: when the last turn began, the loop's idle time then, and how long it meant to sleep at
    // most.
    uint64_t began = 0, idle = 0, sleep = 0, longest = 0;
};

// A running daemon renews its lease at least this often, in milliseconds, so it never means to sleep longer.
constexpr int LONGEST_SLEEP = 200;

// The loop is about to sleep. A sleep beyond the next timer counts, because the process was stopped or had no
// CPU.
void endTurn(uv_prepare_t *handle)
{
    auto *turn = static_cast<Turn *>(handle->data);
    uint64_t now = uv_hrtime(), idle = uv_metrics_idle_time(handle->loop);
    uint64_t slept = std::min({idle - turn->idle, turn->sleep, now - turn->began});
    if (turn->began != 0)
        turn->longest = std::max(turn->longest, now - turn->began - slept);
    int timeout = uv_backend_timeout(handle->loop);
    turn->began = now;
    turn->idle = idle;
    // It also says 0 when it has only descriptors to register, and then sleeps for a time that is not known
    // here.
    turn->sleep = (timeout <= 0 ? LONGEST_SLEEP : timeout) * uint64_t{1000000};
}

// In milliseconds, since the first call. For the main thread only, whose loop lasts as long as the process.
Napi::Value longestStall(Args args)
{
    static Turn turn;
    if (!turn.handle.data) {
        uv_loop_t *loop;
        napi_get_uv_event_loop(args.Env(), &loop);
        uv_prepare_init(loop, &turn.handle);
        turn.handle.data = &turn;
        uv_prepare_start(&turn.handle, endTurn);
        uv_unref(reinterpret_cast<uv_handle_t *>(&turn.handle));
    }
    return number(args, turn.longest / 1e6);
}

} // namespace

void defineStalls(Napi::Object exports)
{
    define(exports, "longestStall", longestStall);
}
