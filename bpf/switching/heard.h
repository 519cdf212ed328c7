/* Marks that a peer's frames are arriving, which proves that it lives even while probes are being lost. */
#pragma once
#include "fdb.h"

/* Only a mark that the daemon has cleared is written, so the CPUs share its cache line in peace. */
INLINE void mark_heard(__u64 peer, __u64 link)
{
    __u8 *mark = &heard.marks[wrap(link, PORT_SLOTS)][wrap(peer, PORT_SLOTS)];

    if (unlikely(!READ_ONCE(*mark)))
        *mark = 1;
}

INLINE __u32 find_peer(__u64 system)
{
    return fdb_lookup(system, 0) & FDB_PORT;
}

/* For any frame on the peer link whose port slot is `link`. A stranger marks slot 0, which nobody reads. */
__noinline int mark_sender(__u64 source, __u32 link)
{
    mark_heard(find_peer(source), link);
    return 0;
}
