import { PEER_LINK_OVERHEAD } from "../wire/peer-link.js";
import type { LocalState } from "./protocol.js";

/** One sentence for each peer link that cannot carry a full frame of the multi-chassis LAG with the largest MTU. */
export function peerLinkMtuProblems({ lags, peerLinks }: LocalState): string[] {
  const largest = Math.max(0, ...lags.map((lag) => lag.mtu ?? 0));
  const lag = lags.find(({ mtu }) => mtu === largest);
  const needed = largest + PEER_LINK_OVERHEAD;
  return peerLinks.flatMap(({ name, mtu }) =>
    lag === undefined || mtu === null || mtu >= needed
      ? []
      : [
          `peer link ${name} has MTU ${mtu}, too small for full frames of LAG ${lag.name} (MTU ${largest}); ` +
            `raise it to ${needed}`,
        ],
  );
}
