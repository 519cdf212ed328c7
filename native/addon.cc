// The addon's entry point and its error reporting. control/kernel/linux/native.ts declares what it exports.
#include "addon.h"

#include <bpf/libbpf.h>
#include <uv.h>

#include <cstring>
#include <utility>

namespace
{

// A verifier log can run to megabytes, and its verdict is at the end.
constexpr size_t LOG_LIMIT = 16384;
thread_local std::string libbpfLog;

int keepWarning(libbpf_print_level level, const char *format, va_list values)
{
    char *line;
    if (level != LIBBPF_WARN || vasprintf(&line, format, values) < 0)
        return 0;
    libbpfLog += line;
    free(line);
    if (libbpfLog.size() > LOG_LIMIT)
        libbpfLog.erase(0, libbpfLog.size() - LOG_LIMIT);
    return 0;
}

Napi::Object init(Napi::Env, Napi::Object exports)
{
    libbpf_set_print(keepWarning);
    for (auto part :
         {defineBpfAttach, defineBpfMap, defineBpfObject, defineBpfProgram, defineBpfRing, defineCarrier,
          defineFiles, definePacket, definePinger, definePoller, defineSocket, defineStalls})
        part(exports);
    return exports;
}

} // namespace

std::string takeLibbpfLog()
{
    std::string log = std::exchange(libbpfLog, "");
    log.erase(log.find_last_not_of('\n') + 1);
    return log;
}

void fail(Napi::Env env, int error, const std::string &what, const std::string &detail)
{
    char code[64];
    std::string message = what + ": " + strerror(error) + (detail.empty() ? "" : " (" + detail + ")");
    Napi::Error thrown = Napi::Error::New(env, message);
    thrown.Set("code", uv_err_name_r(-error, code, sizeof code));
    thrown.Set("errno", Napi::Number::New(env, -error));
    throw thrown;
}

NODE_API_MODULE(xlag, init)
