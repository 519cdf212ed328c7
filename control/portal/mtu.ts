import { PEER_LINK_OVERHEAD } from "../base/wire/peer-link.js";
import type { LocalState } from "./protocol.js";

/** What a peer link must carry for the largest frame that may be sent over it. */
export function neededPeerLinkMtu({ lags, largestPort }: LocalState): number {
  return Math.max(largestPort?.mtu ?? 0, ...lags.map((lag) => lag.mtu ?? 0)) + PEER_LINK_OVERHEAD;
}

/** One sentence for each peer link that cannot carry the largest frame that may be sent over it. */
export function peerLinkMtuProblems(local: LocalState): string[] {
  const { lags, largestPort, peerLinks } = local;
  const needed = neededPeerLinkMtu(local);
  const largest = needed - PEER_LINK_OVERHEAD;
  const lag = lags.find(({ mtu }) => mtu === largest);
  const source = lag === undefined ? largestPort?.name : `LAG ${lag.name}`;
  return peerLinks.flatMap(({ name, mtu }) =>
    source === undefined || mtu === null || mtu >= needed
      ? []
      : [
          `peer link ${name} has MTU ${mtu}, too small for full frames of ${source} (MTU ${largest}); ` +
            `raise it to ${needed}`,
        ],
  );
}
