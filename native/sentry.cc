// xlag-sentry: tells the partners when the data plane's lease runs out, which a hung or dead daemon cannot
// do.
//
// Usage: xlag-sentry PIN OFFSET, where PIN is the map that holds the lease. The daemon's orders arrive on
// standard input; control/daemon/sentry.ts writes them. Once that is closed, the sentry ends as soon as it
// has acted, another daemon has renewed the lease, or the pin is gone.
#include <linux/bpf.h>
#include <linux/if_packet.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <map>
#include <string>

namespace
{

constexpr uint64_t MILLISECOND = 1000000;
// How often it looks at the lease, in milliseconds: while the daemon lives, and afterwards.
constexpr int PERIOD = 100, ORPHAN_PERIOD = 10;
// A frame can be lost, and a port may send three LACPDUs in a second.
constexpr int REPEATS = 3;
constexpr uint64_t REPEAT_TIME = 300 * MILLISECOND;

enum Action : uint16_t {
    NOTHING,
    SEND,
    DARKEN
};

// Followed by `length` octets, the frame to send. It replaces the last order for the interface.
struct OrderHeader {
    int32_t ifindex;
    Action action;
    uint16_t length;
};

struct Order {
    Action action;
    std::string frame;
};

uint64_t now()
{
    timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000 * MILLISECOND + time.tv_nsec;
}

const volatile uint64_t *mapLease(const char *pin, size_t offset)
{
    bpf_attr request;
    memset(&request, 0, sizeof request);
    request.pathname = reinterpret_cast<uintptr_t>(pin);
    int map = syscall(SYS_bpf, BPF_OBJ_GET, &request, sizeof request);
    void *memory = mmap(nullptr, offset + sizeof(uint64_t), PROT_READ, MAP_SHARED, map, 0);
    return memory == MAP_FAILED ? nullptr
                                : reinterpret_cast<uint64_t *>(static_cast<char *>(memory) + offset);
}

// Sends a request about one link, and returns the first reply.
std::string askKernel(uint16_t type, ifinfomsg link, const std::string &attributes = "")
{
    static int netlink = socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE);
    nlmsghdr header{};
    header.nlmsg_len = NLMSG_LENGTH(sizeof link) + attributes.size();
    header.nlmsg_type = type;
    header.nlmsg_flags = NLM_F_REQUEST | (type == RTM_GETLINK ? 0 : NLM_F_ACK);
    std::string request(reinterpret_cast<char *>(&header), sizeof header);
    request.append(reinterpret_cast<char *>(&link), sizeof link).append(attributes);
    std::string reply(1 << 16, '\0');
    bool sent = send(netlink, request.data(), request.size(), 0) > 0;
    reply.resize(std::max<ssize_t>(sent ? recv(netlink, reply.data(), reply.size(), MSG_DONTWAIT) : 0, 0));
    return reply;
}

// As control/kernel/linux/dark-links.ts does it, which also undoes it.
void darken(int ifindex)
{
    constexpr size_t LONGEST_OWN_ALIAS = 220;
    const std::string mark = "[held down by xlag, ";
    ifinfomsg link{};
    link.ifi_index = ifindex;
    std::string reply = askKernel(RTM_GETLINK, link), alias;
    auto *header = reinterpret_cast<nlmsghdr *>(reply.data());
    if (reply.size() < NLMSG_LENGTH(sizeof link) || header->nlmsg_type != RTM_NEWLINK)
        return;
    auto *found = static_cast<ifinfomsg *>(NLMSG_DATA(header));
    if (!(found->ifi_flags & IFF_UP))
        return;
    uint32_t gains = 0;
    int left = reply.size() - NLMSG_LENGTH(sizeof link);
    for (rtattr *each = IFLA_RTA(found); RTA_OK(each, left); each = RTA_NEXT(each, left)) {
        if (each->rta_type == IFLA_IFALIAS)
            alias = static_cast<char *>(RTA_DATA(each));
        if (each->rta_type == IFLA_CARRIER_UP_COUNT)
            memcpy(&gains, RTA_DATA(each), sizeof gains);
    }

    alias = alias.substr(0, std::min(alias.rfind(mark), LONGEST_OWN_ALIAS));
    alias += (alias.empty() || alias.back() == ' ' ? "" : " ") + mark + std::to_string(gains) + "]";
    rtattr attribute{static_cast<uint16_t>(RTA_LENGTH(alias.size())), IFLA_IFALIAS};
    alias.resize(RTA_ALIGN(alias.size()));
    link.ifi_change = IFF_UP;
    askKernel(RTM_SETLINK, link, std::string(reinterpret_cast<char *>(&attribute), sizeof attribute) + alias);
}

void sendFrame(int ifindex, const std::string &frame)
{
    static int packets = socket(AF_PACKET, SOCK_RAW, 0);
    constexpr int CONTROL_PRIORITY = 7;
    setsockopt(packets, SOL_SOCKET, SO_PRIORITY, &CONTROL_PRIORITY, sizeof CONTROL_PRIORITY);
    constexpr int ROOM_FOR_ALL = 1 << 22;
    setsockopt(packets, SOL_SOCKET, SO_SNDBUFFORCE, &ROOM_FOR_ALL, sizeof ROOM_FOR_ALL);
    sockaddr_ll to{};
    to.sll_family = AF_PACKET;
    to.sll_ifindex = ifindex;
    sendto(packets, frame.data(), frame.size(), MSG_DONTWAIT, reinterpret_cast<sockaddr *>(&to), sizeof to);
}

class Sentry
{
  public:
    Sentry(const char *pin, const volatile uint64_t *lease) : pin(pin), lease(lease) {}

    void run()
    {
        // A lease of 0 means that the data plane is empty: this daemon has not started it yet.
        while (takeOrders())
            if (uint64_t until = *lease; until != 0)
                actIfLapsed(until);

        // Now 0 means that somebody has emptied it, which ends the lease early.
        for (const uint64_t last = *lease;; poll(nullptr, 0, ORPHAN_PERIOD)) {
            bool gone = access(pin, F_OK) < 0;
            uint64_t until = *lease;
            if (until != last && until != 0)
                return;
            if (!gone || until == 0)
                actIfLapsed(until);
            if (gone || (lapsed == until && rounds == REPEATS))
                return;
        }
    }

  private:
    const char *const pin;
    const volatile uint64_t *const lease;
    std::string input;
    std::map<int, Order> orders;
    // The last lease that ran out, how often that has been acted on, and when last.
    uint64_t lapsed = UINT64_MAX, actedAt = 0;
    int rounds = 0;

    // Waits for up to a period. False once the daemon has ended.
    bool takeOrders()
    {
        pollfd daemon{STDIN_FILENO, POLLIN, 0};
        if (poll(&daemon, 1, PERIOD) <= 0)
            return true;
        char octets[1 << 16];
        ssize_t length = read(STDIN_FILENO, octets, sizeof octets);
        if (length <= 0)
            return false;
        input.append(octets, length);
        for (OrderHeader header; input.size() >= sizeof header;) {
            memcpy(&header, input.data(), sizeof header);
            if (input.size() < sizeof header + header.length)
                break;
            orders[header.ifindex] = {header.action, input.substr(sizeof header, header.length)};
            if (header.action == NOTHING)
                orders.erase(header.ifindex);
            input.erase(0, sizeof header + header.length);
        }
        return true;
    }

    // Frames go first, because taking a link down is slow. It stops as soon as a daemon takes the lease
    // again.
    void actIfLapsed(uint64_t until)
    {
        if (now() < until || (until == lapsed && (rounds == REPEATS || now() < actedAt + REPEAT_TIME)))
            return;
        rounds = until == lapsed ? rounds + 1 : 1;
        lapsed = until;
        actedAt = now();
        for (auto &[ifindex, order] : orders)
            if (order.action == SEND && *lease == until)
                sendFrame(ifindex, order.frame);
        for (auto &[ifindex, order] : orders)
            if (order.action == DARKEN && rounds == 1 && *lease == until)
                darken(ifindex);
    }
};

} // namespace

int main(int count, char **arguments)
{
    const volatile uint64_t *lease = count == 3 ? mapLease(arguments[1], atoi(arguments[2])) : nullptr;
    if (!lease)
        return EXIT_FAILURE;
    Sentry(arguments[1], lease).run();
}
