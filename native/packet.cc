// Frames in batches on packet sockets.
#include "addon.h"

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <thread>
#include <vector>

namespace
{

constexpr int BATCH = 32;
constexpr size_t ADDRESSES = 2 * ETH_ALEN, TAG = 4;

struct Slot {
    uint8_t room[TAG + ETH_MAX_MTU + ETH_HLEN];
    alignas(cmsghdr) uint8_t control[CMSG_SPACE(sizeof(tpacket_auxdata))];
    iovec vector;
    sockaddr_ll from;
};

// The kernel takes the outer VLAN tag off before a socket sees the frame. This puts it back.
Bytes frameOf(Napi::Env env, Slot &slot, mmsghdr &message)
{
    tpacket_auxdata extra{};
    cmsghdr *control = CMSG_FIRSTHDR(&message.msg_hdr);
    if (control && control->cmsg_level == SOL_PACKET && control->cmsg_type == PACKET_AUXDATA)
        memcpy(&extra, CMSG_DATA(control), sizeof extra);
    if (!(extra.tp_status & TP_STATUS_VLAN_VALID) || message.msg_len < ADDRESSES)
        return Bytes::Copy(env, slot.room + TAG, message.msg_len);

    uint16_t type = extra.tp_status & TP_STATUS_VLAN_TPID_VALID ? extra.tp_vlan_tpid : ETH_P_8021Q;
    uint16_t tag[] = {htons(type), htons(extra.tp_vlan_tci)};
    memmove(slot.room, slot.room + TAG, ADDRESSES);
    memcpy(slot.room + ADDRESSES, tag, TAG);
    return Bytes::Copy(env, slot.room, message.msg_len + TAG);
}

// (fd, the most frames to take, undefined or room for the ifindex of each)
Napi::Value receiveFrames(Args args)
{
    // Left uninitialised, so that only the pages that frames reach become resident.
    thread_local std::unique_ptr<Slot[]> slots(new Slot[BATCH]);
    int fd = intArg(args, 0);
    uint8_t *ifindexes = args[2].IsUndefined() ? nullptr : bytesArg(args, 2).Data();
    if (ifindexes && bytesArg(args, 2).Length() < uintArg(args, 1) * sizeof(int))
        fail(args.Env(), ERANGE, "receive frames");
    Napi::Array frames = Napi::Array::New(args.Env());
    for (int budget = intArg(args, 1), taken = 0; taken < budget;) {
        mmsghdr messages[BATCH] = {};
        int wanted = std::min(budget - taken, BATCH);
        for (int i = 0; i < wanted; i++) {
            slots[i].vector = {slots[i].room + TAG, sizeof slots[i].room - TAG};
            messages[i].msg_hdr.msg_name = &slots[i].from;
            messages[i].msg_hdr.msg_namelen = sizeof slots[i].from;
            messages[i].msg_hdr.msg_iov = &slots[i].vector;
            messages[i].msg_hdr.msg_iovlen = 1;
            messages[i].msg_hdr.msg_control = slots[i].control;
            messages[i].msg_hdr.msg_controllen = sizeof slots[i].control;
        }
        int count = recvmmsg(fd, messages, wanted, MSG_DONTWAIT, nullptr);
        if (count < 0 && errno == ENETDOWN) // Said once each time the interface goes down.
            continue;
        if (count < 0 && errno == EAGAIN)
            break;
        check(args, count, "receive frames");
        for (int i = 0; i < count; i++) {
            if (ifindexes)
                memcpy(ifindexes + taken * sizeof(int), &slots[i].from.sll_ifindex, sizeof(int));
            frames.Set(taken++, frameOf(args.Env(), slots[i], messages[i]));
        }
        if (count < wanted)
            break;
    }
    return frames;
}

// (fd, frames, an address unless the socket is bound to an interface)
// The number of frames sent, or minus errno if the first one failed. Links fail too often to throw.
Napi::Value sendFrames(Args args)
{
    Napi::Array frames = args[1].As<Napi::Array>();
    std::vector<iovec> vectors(frames.Length());
    std::vector<mmsghdr> messages(vectors.size());
    for (uint32_t i = 0; i < vectors.size(); i++) {
        Bytes frame = frames.Get(i).As<Bytes>();
        vectors[i] = {frame.Data(), frame.Length()};
        messages[i].msg_hdr.msg_iov = &vectors[i];
        messages[i].msg_hdr.msg_iovlen = 1;
        if (args[2].IsUndefined())
            continue;
        messages[i].msg_hdr.msg_name = bytesArg(args, 2).Data();
        messages[i].msg_hdr.msg_namelen = bytesArg(args, 2).Length();
    }
    int sent = sendmmsg(intArg(args, 0), messages.data(), messages.size(), MSG_DONTWAIT);
    return number(args, sent < 0 ? -errno : sent);
}

void attachFilter(Args args)
{
    Bytes code = bytesArg(args, 1);
    sock_fprog program{static_cast<unsigned short>(code.Length() / sizeof(sock_filter)),
                       reinterpret_cast<sock_filter *>(code.Data())};
    check(args, setsockopt(intArg(args, 0), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program),
          "attach a socket filter");
}

// Closing a packet socket waits for an RCU grace period, which the event loop cannot spare.
void closeInBackground(Args args)
{
    std::thread([fd = intArg(args, 0)] { close(fd); }).detach();
}

} // namespace

void definePacket(Napi::Object exports)
{
    define(exports, "receiveFrames", receiveFrames);
    define(exports, "sendFrames", sendFrames);
    define(exports, "attachFilter", attachFilter);
    define(exports, "closeInBackground", closeInBackground);
}
