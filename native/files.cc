// The file calls that Node lacks.
#include "addon.h"

#include <sys/file.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <unistd.h>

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

// The descriptor of a sysfs that shows this process's network namespace, and is mounted nowhere.
Napi::Value mountSysfs(Args args)
{
    // From linux/mount.h, which older C libraries neither repeat nor get along with.
    constexpr int CLOSE_ON_EXEC = 1, COMMAND_CREATE = 6, READ_ONLY = 1;
    int context = check(args, syscall(SYS_fsopen, "sysfs", CLOSE_ON_EXEC), "mount a sysfs");
    bool created = syscall(SYS_fsconfig, context, COMMAND_CREATE, nullptr, nullptr, 0) == 0;
    int root = created ? syscall(SYS_fsmount, context, CLOSE_ON_EXEC, READ_ONLY) : -1;
    int error = errno;
    close(context);
    if (root < 0)
        fail(args.Env(), error, "mount a sysfs");
    return number(args, root);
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
    define(exports, "mountSysfs", mountSysfs);
    define(exports, "unmount", unmount);
}
