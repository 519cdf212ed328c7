/* Access to an skb's bytes. */
#pragma once
#include "../base/base.h"

INLINE void *skb_start(const struct __sk_buff *skb)
{
    return (void *)(long)skb->data;
}

INLINE void *skb_end(const struct __sk_buff *skb)
{
    return (void *)(long)skb->data_end;
}

INLINE bool write_mac(struct __sk_buff *skb, __u32 offset, __u64 mac)
{
    return !bpf_skb_store_bytes(skb, offset, &mac, ETH_ALEN, 0);
}
