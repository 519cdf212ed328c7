/*
 * Preloaded into a daemon, it plays a kernel whose network lock is taken. While the file $SLOW_KERNEL/delay
 * holds a number, each call that needs that lock first waits that many milliseconds. The real lock is the
 * whole machine's, so a test cannot hold it. Such a call on the main thread is also added to
 * $SLOW_KERNEL/blocked.
 */
#define _GNU_SOURCE
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static FILE *open_file(const char *name, const char *mode)
{
    char path[4096];

    snprintf(path, sizeof(path), "%s/%s", getenv("SLOW_KERNEL"), name);
    return fopen(path, mode);
}

static void wait_for_lock(const char *call, int detail)
{
    FILE *file = open_file("delay", "r");
    int milliseconds;

    if (!file)
        return;
    if (fscanf(file, "%d", &milliseconds) != 1)
        milliseconds = 0;
    fclose(file);
    if (gettid() == getpid() && (file = open_file("blocked", "a"))) {
        fprintf(file, "%s %d\n", call, detail);
        fclose(file);
    }
    usleep(milliseconds * 1000);
}

ssize_t sendto(int fd, const void *data, size_t size, int flags, __CONST_SOCKADDR_ARG to, socklen_t to_length)
{
    int domain;
    socklen_t length = sizeof(domain);

    if (!getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &length) && domain == AF_NETLINK)
        wait_for_lock("netlink", ((const unsigned short *)data)[2]);
    return syscall(SYS_sendto, fd, data, size, flags, to.__sockaddr__, to_length);
}

ssize_t send(int fd, const void *data, size_t size, int flags)
{
    return sendto(fd, data, size, flags, (const struct sockaddr *)NULL, 0);
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list rest;
    void *argument;

    va_start(rest, request);
    argument = va_arg(rest, void *);
    va_end(rest);
    if (request == SIOCETHTOOL)
        wait_for_lock("ethtool", 0);
    return syscall(SYS_ioctl, fd, request, argument);
}

int setsockopt(int fd, int level, int name, const void *value, socklen_t length)
{
    if (level == SOL_PACKET && (name == PACKET_ADD_MEMBERSHIP || name == PACKET_DROP_MEMBERSHIP))
        wait_for_lock("membership", name);
    return syscall(SYS_setsockopt, fd, level, name, value, length);
}
