// The file calls that Node lacks.
#include "addon.h"

#include <sys/file.h>
#include <sys/mount.h>

namespace
{

// False if another open file holds the lock.
Napi::Value tryLock(Args args)
{
    int result = flock(intArg(args, 0), LOCK_EX | LOCK_NB);
    if (result < 0 && errno != EWOULDBLOCK)
        fail(args.Env(), errno, "lock");
    return Napi::Boolean::New(args.Env(), result == 0);
}

void mountBpffs(Args args)
{
    std::string path = textArg(args, 0), what = "mount a bpffs on " + path;
    check(args, mount("bpf", path.c_str(), "bpf", MS_NOSUID | MS_NODEV | MS_NOEXEC, "mode=0700"),
          what.c_str());
}

void unmount(Args args)
{
    std::string path = textArg(args, 0), what = "unmount " + path;
    check(args, umount2(path.c_str(), MNT_DETACH), what.c_str());
}

} // namespace

void defineFiles(Napi::Object exports)
{
    define(exports, "tryLock", tryLock);
    define(exports, "mountBpffs", mountBpffs);
    define(exports, "unmount", unmount);
}
