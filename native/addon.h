// What the files of the addon share: argument conversion and errors that carry errno.
#pragma once

#include <napi.h>

#include <cerrno>
#include <string>

using Args = const Napi::CallbackInfo &;
using Bytes = Napi::Buffer<uint8_t>;

inline int intArg(Args args, size_t at)
{
    return args[at].As<Napi::Number>().Int32Value();
}
inline uint32_t uintArg(Args args, size_t at)
{
    return args[at].As<Napi::Number>().Uint32Value();
}
inline double doubleArg(Args args, size_t at)
{
    return args[at].As<Napi::Number>().DoubleValue();
}
inline bool boolArg(Args args, size_t at)
{
    return args[at].As<Napi::Boolean>().Value();
}
inline std::string textArg(Args args, size_t at)
{
    return args[at].As<Napi::String>().Utf8Value();
}
inline Bytes bytesArg(Args args, size_t at)
{
    return args[at].As<Bytes>();
}
inline Napi::Value number(Args args, double value)
{
    return Napi::Number::New(args.Env(), value);
}

// Throws an Error whose `code` is the name of `error`, as Node's own errors have.
[[noreturn]] void fail(Napi::Env env, int error, const std::string &what, const std::string &detail = "");

// Passes on the result of a call that returns a negative number and sets errno when it fails.
template <typename T> T check(Args args, T result, const char *what)
{
    if (result < 0)
        fail(args.Env(), errno, what);
    return result;
}

// The warnings that libbpf would have printed since the last call.
std::string takeLibbpfLog();

template <typename F> void define(Napi::Object exports, const char *name, F function)
{
    exports.Set(name, Napi::Function::New(exports.Env(), function, name));
}

void defineBpfAttach(Napi::Object exports);
void defineBpfMap(Napi::Object exports);
void defineBpfObject(Napi::Object exports);
void defineBpfProgram(Napi::Object exports);
void defineBpfRing(Napi::Object exports);
void defineCarrier(Napi::Object exports);
void defineFiles(Napi::Object exports);
void definePacket(Napi::Object exports);
void definePinger(Napi::Object exports);
void definePoller(Napi::Object exports);
void defineSocket(Napi::Object exports);
void defineStalls(Napi::Object exports);
