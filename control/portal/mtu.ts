import { PEER_LINK_OVERHEAD } from "../base/wire/peer-link.js";
import type { LocalState } from "./protocol.js";

/** One sentence for each peer link that cannot carry the largest frame that may be sent over it. */
export function peerLinkMtuProblems({ lags, largestPort, peerLinks }: LocalState): string[] {
  const largest = Math.max(largestPort?.mtu ?? 0, ...lags.map((lag) => lag.mtu ?? 0));
  const lag = lags.find(({ mtu }) => mtu === largest);
  const source = lag === undefined ? largestPort?.name : `LAG ${lag.name}`;
  const needed = largest + PEER_LINK_OVERHEAD;
  return peerLinks.flatMap(({ name, mtu }) =>
    source === undefined || mtu === null || mtu >= needed
      ? []
      : [
          `peer link ${name} has MTU ${mtu}, too small for full frames of ${source} (MTU ${largest}); ` +
            `raise it to ${needed}`,
        ],
  );
}
