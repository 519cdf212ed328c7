// A thread that repeats a round of work, and wakes JavaScript only when it has something to report.
#pragma once
#include "addon.h"

#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

using Milliseconds = std::chrono::duration<double, std::milli>;

class Background
{
  public:
    // `round` returns the pause before the next one, and runs with `mutex` held.
    Background(Napi::Function onReport, std::function<Milliseconds()> round)
        : env(onReport.Env()), callback(Napi::ThreadSafeFunction::New(env, onReport, "xlag:background", 0, 1))
    {
        // Cleanup hooks run last in, first out, so the thread ends before its callback is torn down.
        napi_add_env_cleanup_hook(env, end, this);
        thread = std::thread([this, round] {
            std::unique_lock lock(mutex);
            while (!stopping)
                wake.wait_for(lock, round());
        });
    }

    // False if it had stopped already. Reports that are on their way still arrive.
    bool stop()
    {
        if (!thread.joinable())
            return false;
        napi_remove_env_cleanup_hook(env, end, this);
        end(this);
        return true;
    }

    // Ends the pause early.
    void nudge() { wake.notify_one(); }

    void report(uint32_t subject, bool state)
    {
        callback.NonBlockingCall([subject, state](Napi::Env env, Napi::Function onReport) {
            try {
                onReport({Napi::Number::New(env, subject), Napi::Boolean::New(env, state)});
            } catch (const Napi::Error &error) {
                napi_fatal_exception(env, error.Value());
            }
        });
    }

    std::mutex mutex;

  private:
    Napi::Env env;
    Napi::ThreadSafeFunction callback;
    std::condition_variable wake;
    bool stopping = false;
    std::thread thread;

    static void end(void *background)
    {
        auto *self = static_cast<Background *>(background);
        {
            std::lock_guard lock(self->mutex);
            self->stopping = true;
        }
        self->wake.notify_one();
        self->thread.join();
        self->callback.Release();
    }
};
