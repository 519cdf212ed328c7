/* The longest-prefix match. control/kernel/dataplane/routing/trie.ts builds the nodes. */
#pragma once
#include "layout.h"

/* Each step uses up an octet, but for a match of the last few bits. */
#define MOST_STEPS 17

/* IPv4 fills the first word alone. */
union address {
    __u8 octets[16];
    __be32 words[4];
    __be64 halves[2];
};

INLINE __u32 bits_set(__u32 word)
{
    word -= word >> 1 & 0x55555555;
    word = (word & 0x33333333) + (word >> 2 & 0x33333333);
    return ((word + (word >> 4)) & 0x0f0f0f0f) * 0x01010101 >> 24;
}

INLINE __u32 packed_reference(const struct packed_node *node, __u64 octet, __u64 width)
{
    /* The references may lie in the next cache line, and its miss can overlap with that of the first. */
    (void)READ_ONCE(node->references[5]);
    __u64 run = node->earlier[octet / 32] + bits_set(node->starts[octet / 32] << (31 - octet % 32)) - 1;
    __u64 bit = run << 3 << width;

    return node->references[wrap(bit / 32, 256)] >> bit % 32 & ((1ULL << (8 << width)) - 1);
}

INLINE __u32 matched_reference(const struct match_node *node, const union address *address)
{
    __u64 length = node->length, difference = bpf_be64_to_cpu(node->prefix[0] ^ address->halves[0]);

    if (length > 64) {
        if (difference)
            return 0;
        difference = bpf_be64_to_cpu(node->prefix[1] ^ address->halves[1]);
    }
    return difference >> (-length & 63) ? 0 : node->reference;
}

/* The target of the longest prefix under the node `reference` that contains the address, or 0. */
__noinline int longest_match(__u32 reference, const union address *address)
{
    struct mirror *mirror = array_entry(&xlag_mirror, 0);
    __u32 best = 0;

    if (!mirror || !address)
        return 0;
#pragma nounroll
    for (int step = 0; step <= MOST_STEPS; step++) {
        __u32 kind = reference >> REFERENCE_KIND_SHIFT;

        if (kind == NODE_NONE)
            return reference ?: best;
        __u32 *node = &mirror->words[wrap(reference, MIRROR_WORDS)];
        __u64 octet = address->octets[wrap(reference >> REFERENCE_DEPTH_SHIFT, sizeof(*address))];

        best = READ_ONCE(*node) ?: best;
        if (kind == NODE_FULL)
            reference = READ_ONCE(((struct full_node *)node)->references[octet]);
        else if (kind == NODE_PACKED)
            reference = packed_reference((void *)node, octet, reference >> REFERENCE_WIDTH_SHIFT & 3);
        else
            reference = matched_reference((void *)node, address);
    }
    return 0;
}
