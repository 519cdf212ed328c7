/* Kernel headers and compiler helpers that every file needs. */
#pragma once
#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the map layouts assume a little-endian machine"
#endif

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* For a value that the daemon may change while a frame is on its way. */
#define READ_ONCE(place) (*(const volatile typeof(place) *)&(place))

#define INLINE static __always_inline

/* Keeps the compiler from reasoning about a value, where that costs instructions or loses a bound. */
INLINE __u64 unknown(__u64 value)
{
    asm("" : "+r"(value));
    return value;
}

/* Bounds an index into an array whose size is a power of two, in a way that the compiler cannot undo. */
INLINE __u64 wrap(__u64 index, __u64 size)
{
    return unknown(index) & (size - 1);
}

/* Keeps the compiler from working an address out again for each field behind it. */
INLINE void *opaque(void *pointer)
{
    asm("" : "+r"(pointer));
    return pointer;
}

/* Two loads and no more: the octets after a MAC may lie outside the checked part of the frame. */
INLINE __u64 load_mac(const void *octets)
{
    return *(const __u32 *)octets | (__u64)((const __u16 *)octets)[2] << 32;
}

INLINE void store_mac(void *octets, __u64 mac)
{
    *(__u32 *)octets = (__u32)mac;
    ((__u16 *)octets)[2] = (__u16)(mac >> 32);
}

INLINE bool is_group(__u64 mac)
{
    return mac & 1;
}

INLINE __u32 mix(__u32 state, __u32 word)
{
    __u32 product = (state ^ word) * 0x9e3779b1;

    return product ^ product >> 15;
}
