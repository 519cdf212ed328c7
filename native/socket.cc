// The socket calls that Node lacks. Addresses and options arrive as the bytes of their C structures.
#include "addon.h"

#include <fcntl.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <thread>

namespace
{

// A socket stays in the namespace it was made in, so a thread that ends at once can do the entering.
int socketIn(const std::string &netns, int domain, int type, int protocol)
{
    int result;
    std::thread([&] {
        int space = open(netns.c_str(), O_RDONLY | O_CLOEXEC);
        int fd = space < 0 || setns(space, CLONE_NEWNET) < 0 ? -1 : socket(domain, type, protocol);
        result = fd < 0 ? -errno : fd;
        if (space >= 0)
            close(space);
    }).join();
    return result;
}

// (domain, type, protocol, path of a network namespace or undefined)
Napi::Value openSocket(Args args)
{
    int domain = intArg(args, 0), type = intArg(args, 1) | SOCK_CLOEXEC | SOCK_NONBLOCK;
    if (args[3].IsUndefined())
        return number(args, check(args, socket(domain, type, intArg(args, 2)), "open a socket"));
    std::string netns = textArg(args, 3);
    int fd = socketIn(netns, domain, type, intArg(args, 2));
    if (fd < 0)
        fail(args.Env(), -fd, "open a socket in " + netns);
    return number(args, fd);
}

void bindSocket(Args args)
{
    Bytes address = bytesArg(args, 1);
    check(args, bind(intArg(args, 0), reinterpret_cast<sockaddr *>(address.Data()), address.Length()),
          "bind");
}

void setOption(Args args)
{
    Bytes value = bytesArg(args, 3);
    check(args, setsockopt(intArg(args, 0), intArg(args, 1), intArg(args, 2), value.Data(), value.Length()),
          "set a socket option");
}

void getOption(Args args)
{
    Bytes value = bytesArg(args, 3);
    socklen_t size = value.Length();
    check(args, getsockopt(intArg(args, 0), intArg(args, 1), intArg(args, 2), value.Data(), &size),
          "get a socket option");
}

void sendTo(Args args)
{
    Bytes data = bytesArg(args, 1), address = bytesArg(args, 2);
    check(args,
          sendto(intArg(args, 0), data.Data(), data.Length(), MSG_NOSIGNAL,
                 reinterpret_cast<sockaddr *>(address.Data()), address.Length()),
          "send");
}

// The datagram's full length, which may exceed the buffer's, or null if none is waiting.
Napi::Value receive(Args args)
{
    Bytes into = bytesArg(args, 1);
    ssize_t size = recv(intArg(args, 0), into.Data(), into.Length(), MSG_TRUNC);
    if (size < 0 && errno == EAGAIN)
        return args.Env().Null();
    return number(args, check(args, size, "receive"));
}

ifreq interfaceRequest(Args args, const std::string &name)
{
    ifreq request{};
    if (name.size() >= IFNAMSIZ)
        fail(args.Env(), ENODEV, "interface " + name);
    name.copy(request.ifr_name, IFNAMSIZ - 1);
    return request;
}

Napi::Value interfaceIndex(Args args)
{
    std::string name = textArg(args, 1), what = "interface " + name;
    ifreq request = interfaceRequest(args, name);
    check(args, ioctl(intArg(args, 0), SIOCGIFINDEX, &request), what.c_str());
    return number(args, request.ifr_ifindex);
}

// The kernel answers in the command's own buffer.
Napi::Value ethtool(Args args)
{
    std::string name = textArg(args, 1), what = "ethtool on " + name;
    ifreq request = interfaceRequest(args, name);
    request.ifr_data = reinterpret_cast<char *>(bytesArg(args, 2).Data());
    return number(args, check(args, ioctl(intArg(args, 0), SIOCETHTOOL, &request), what.c_str()));
}

} // namespace

void defineSocket(Napi::Object exports)
{
    define(exports, "openSocket", openSocket);
    define(exports, "bindSocket", bindSocket);
    define(exports, "setOption", setOption);
    define(exports, "getOption", getOption);
    define(exports, "sendTo", sendTo);
    define(exports, "receive", receive);
    define(exports, "interfaceIndex", interfaceIndex);
    define(exports, "ethtool", ethtool);
}
