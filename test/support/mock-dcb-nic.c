/*
 * A NIC with DCB, for a process that preloads this library: it answers dcbnl requests in the
 * kernel's place, reading them strictly by the kernel's headers. Commands of the older CEE dialect go
 * on to the kernel. Its files are in $MOCK_DCB_NIC:
 *
 *   state    what the NIC holds
 *   writes   each RTM_SETDCB request, in hexadecimal
 *   host     if it exists at first use, the NIC leaves DCBX to the host from the start
 *   refuse   if it exists, the driver refuses IEEE writes
 *   bend     if it exists, the NIC silently drops PFC on priorities 4 to 7
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/dcbnl.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MOST_APPS 16
#define CLASSES 8
#define EACH_ATTRIBUTE(each, start, size)                                                                    \
    for (struct rtattr *each = (void *)(start); (char *)each < (char *)(start) + (size);                     \
         each = (void *)((char *)each + RTA_ALIGN(each->rta_len)))

struct nic {
    __u8 mode;
    struct ieee_ets ets;
    struct ieee_pfc pfc;
    int app_count;
    struct dcb_app apps[MOST_APPS];
};

static _Alignas(struct nlmsghdr) char reply[4096];
static size_t reply_length;
static int reply_fd = -1;

static const char *path_of(const char *name)
{
    static char path[512];

    snprintf(path, sizeof(path), "%s/%s", getenv("MOCK_DCB_NIC"), name);
    return path;
}

static struct nic *open_nic(void)
{
    int fd = open(path_of("state"), O_RDWR | O_CREAT, 0600);
    struct nic *nic;

    if (fd < 0 || ftruncate(fd, sizeof(*nic)) < 0)
        abort();
    nic = mmap(NULL, sizeof(*nic), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    if (!nic->mode)
        *nic = (struct nic){
            .mode = (access(path_of("host"), F_OK) ? DCB_CAP_DCBX_LLD_MANAGED : DCB_CAP_DCBX_HOST) |
                    DCB_CAP_DCBX_VER_IEEE,
            .ets = {.ets_cap = CLASSES, .tc_reco_bw = {100}},
            .pfc = {.pfc_cap = CLASSES, .delay = 32},
        };
    return nic;
}

static void *append(const void *data, size_t size)
{
    void *at = memset(reply + reply_length, 0, NLMSG_ALIGN(size));

    reply_length += NLMSG_ALIGN(size);
    return memcpy(at, data, size);
}

static struct rtattr *put(int type, const void *data, size_t size)
{
    struct rtattr header = {.rta_len = RTA_LENGTH(size), .rta_type = type};
    struct rtattr *attribute = append(&header, sizeof(header));

    append(data, size);
    return attribute;
}

static void end_nest(struct rtattr *nest)
{
    nest->rta_len = reply + reply_length - (char *)nest;
}

static void take(void *into, size_t size, struct rtattr *attribute)
{
    if (RTA_PAYLOAD(attribute) != size)
        abort();
    memcpy(into, RTA_DATA(attribute), size);
}

static void describe(const struct nic *nic)
{
    struct rtattr *ieee = put(DCB_ATTR_IEEE, "", 0);
    struct rtattr *table;

    put(DCB_ATTR_IEEE_ETS, &nic->ets, sizeof(nic->ets));
    put(DCB_ATTR_IEEE_PFC, &nic->pfc, sizeof(nic->pfc));
    table = put(DCB_ATTR_IEEE_APP_TABLE, "", 0);
    for (int i = 0; i < nic->app_count; i++)
        put(DCB_ATTR_IEEE_APP, &nic->apps[i], sizeof(nic->apps[i]));
    end_nest(table);
    end_nest(ieee);
    put(DCB_ATTR_DCBX, &nic->mode, 1);
}

static int change_app(struct nic *nic, int command, struct rtattr *attribute)
{
    struct dcb_app app;

    if (attribute->rta_type != DCB_ATTR_IEEE_APP)
        abort();
    take(&app, sizeof(app), attribute);
    for (int i = 0; i < nic->app_count; i++) {
        if (memcmp(&nic->apps[i], &app, sizeof(app)))
            continue;
        if (command == DCB_CMD_IEEE_SET)
            return -EEXIST;
        nic->apps[i] = nic->apps[--nic->app_count];
        return 0;
    }
    if (command == DCB_CMD_IEEE_DEL)
        return -ENOENT;
    if (nic->app_count == MOST_APPS)
        return -ENOSPC;
    nic->apps[nic->app_count++] = app;
    return 0;
}

static int change(struct nic *nic, int command, struct rtattr *ieee)
{
    int error = 0;

    if (!access(path_of("refuse"), F_OK))
        return -EINVAL;
    EACH_ATTRIBUTE(each, RTA_DATA(ieee), RTA_PAYLOAD(ieee))
    {
        int type = each->rta_type & NLA_TYPE_MASK;

        if (type == DCB_ATTR_IEEE_ETS)
            take(&nic->ets, sizeof(nic->ets), each);
        else if (type == DCB_ATTR_IEEE_PFC)
            take(&nic->pfc, sizeof(nic->pfc), each);
        else if (type != DCB_ATTR_IEEE_APP_TABLE)
            abort();
        else
            EACH_ATTRIBUTE(app, RTA_DATA(each), RTA_PAYLOAD(each))
        error = error ? error : change_app(nic, command, app);
    }
    /* These belong to the hardware, whatever is written. */
    nic->ets.ets_cap = nic->pfc.pfc_cap = CLASSES;
    if (!access(path_of("bend"), F_OK))
        nic->pfc.pfc_en &= 0x0f;
    return error;
}

static void log_octets(FILE *log, const void *octets, size_t size)
{
    for (size_t i = 0; i < size; i++)
        fprintf(log, "%02x", ((const __u8 *)octets)[i]);
}

/* Padding is left out: libmnl does not clear it. */
static void log_attributes(FILE *log, const void *start, size_t size)
{
    EACH_ATTRIBUTE(each, start, size)
    {
        size_t plain = each->rta_type & NLA_F_NESTED ? sizeof(*each) : each->rta_len;

        log_octets(log, each, plain);
        log_attributes(log, (char *)each + plain, each->rta_len - plain);
    }
}

static void log_write(const struct nlmsghdr *request)
{
    const struct dcbmsg *dcb = NLMSG_DATA(request);
    FILE *log = fopen(path_of("writes"), "a");

    log_octets(log, dcb, sizeof(*dcb));
    log_attributes(log, dcb + 1, NLMSG_PAYLOAD(request, sizeof(*dcb)));
    fputc('\n', log);
    fclose(log);
}

static void obey(struct nic *nic, const struct nlmsghdr *request)
{
    const struct dcbmsg *dcb = NLMSG_DATA(request);
    __u8 status = 0;

    EACH_ATTRIBUTE(each, dcb + 1, NLMSG_PAYLOAD(request, sizeof(*dcb)))
    {
        int type = each->rta_type & NLA_TYPE_MASK;

        if (type == DCB_ATTR_IFNAME)
            continue;
        if (type == DCB_ATTR_DCBX && dcb->cmd == DCB_CMD_SDCBX)
            take(&nic->mode, 1, each);
        else if (type == DCB_ATTR_IEEE && (dcb->cmd == DCB_CMD_IEEE_SET || dcb->cmd == DCB_CMD_IEEE_DEL))
            status = change(nic, dcb->cmd, each);
        else
            abort();
        put(type, &status, 1);
    }
    log_write(request);
}

static void answer(const struct nlmsghdr *request)
{
    const struct dcbmsg *dcb = NLMSG_DATA(request);
    struct nlmsghdr header = {.nlmsg_type = request->nlmsg_type, .nlmsg_seq = request->nlmsg_seq};
    struct nlmsgerr ack = {.msg = *request};
    struct nic *nic = open_nic();
    struct nlmsghdr *first;

    reply_length = 0;
    first = append(&header, sizeof(header));
    append(dcb, sizeof(*dcb));
    if (request->nlmsg_type == RTM_SETDCB)
        obey(nic, request);
    else if (dcb->cmd == DCB_CMD_IEEE_GET)
        describe(nic);
    else if (dcb->cmd == DCB_CMD_GDCBX)
        put(DCB_ATTR_DCBX, &nic->mode, 1);
    else
        abort();
    first->nlmsg_len = reply_length;
    munmap(nic, sizeof(*nic));
    if (!(request->nlmsg_flags & NLM_F_ACK))
        return;

    header.nlmsg_type = NLMSG_ERROR;
    header.nlmsg_flags = NLM_F_CAPPED;
    header.nlmsg_len = NLMSG_LENGTH(sizeof(ack));
    append(&header, sizeof(header));
    append(&ack, sizeof(ack));
}

static int is_dcb_request(int fd, const struct nlmsghdr *message, size_t size)
{
    const struct dcbmsg *dcb = NLMSG_DATA(message);
    int domain, protocol;
    socklen_t length = sizeof(int);

    if (getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &length) || domain != AF_NETLINK ||
        getsockopt(fd, SOL_SOCKET, SO_PROTOCOL, &protocol, &length) || protocol != NETLINK_ROUTE)
        return 0;
    if (size < NLMSG_LENGTH(sizeof(*dcb)) ||
        (message->nlmsg_type != RTM_GETDCB && message->nlmsg_type != RTM_SETDCB))
        return 0;
    return dcb->cmd == DCB_CMD_IEEE_GET || dcb->cmd == DCB_CMD_IEEE_SET || dcb->cmd == DCB_CMD_IEEE_DEL ||
           dcb->cmd == DCB_CMD_GDCBX || dcb->cmd == DCB_CMD_SDCBX;
}

/* Returns whether the message was for the NIC. */
static int intercept(int fd, const void *data, size_t size)
{
    if (!is_dcb_request(fd, data, size))
        return 0;
    answer(data);
    reply_fd = fd;
    return 1;
}

ssize_t sendto(int fd, const void *data, size_t size, int flags, const struct sockaddr *to,
               socklen_t to_length)
{
    return intercept(fd, data, size) ? (ssize_t)size
                                     : syscall(SYS_sendto, fd, data, size, flags, to, to_length);
}

ssize_t send(int fd, const void *data, size_t size, int flags)
{
    return sendto(fd, data, size, flags, NULL, 0);
}

ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    const struct iovec *part = message->msg_iov;

    if (message->msg_iovlen == 1 && intercept(fd, part->iov_base, part->iov_len))
        return part->iov_len;
    return syscall(SYS_sendmsg, fd, message, flags);
}

/* libnl peeks first, with a buffer that may be too small, to learn the length. */
static ssize_t deliver(void *into, size_t size, int flags)
{
    size_t copied = size < reply_length ? size : reply_length;

    if (!(flags & MSG_PEEK))
        reply_fd = -1;
    memcpy(into, reply, copied);
    return flags & MSG_TRUNC ? reply_length : copied;
}

ssize_t recv(int fd, void *into, size_t size, int flags)
{
    return fd == reply_fd ? deliver(into, size, flags) : syscall(SYS_recvfrom, fd, into, size, flags, 0L, 0L);
}

ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
    const struct sockaddr_nl kernel = {.nl_family = AF_NETLINK};
    const struct iovec *part = message->msg_iov;

    if (fd != reply_fd)
        return syscall(SYS_recvmsg, fd, message, flags);
    if (message->msg_name)
        memcpy(message->msg_name, &kernel, message->msg_namelen = sizeof(kernel));
    message->msg_controllen = 0;
    message->msg_flags = part->iov_len < reply_length ? MSG_TRUNC : 0;
    return deliver(part->iov_base, part->iov_len, flags);
}

/* lldpad does not read the answers to its writes, and the descriptor's next user must not get them. */
int close(int fd)
{
    if (fd == reply_fd)
        reply_fd = -1;
    return syscall(SYS_close, fd);
}
