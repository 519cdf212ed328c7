/** The part of `show portal` on the peer links' envelope. */
import { fields } from "../../base/wire/text.js";
import type { EnvelopeView } from "../../portal/envelope/envelopes.js";

export function renderEnvelope({ type, reason, remedy }: EnvelopeView): string {
  if (type === "udp")
    return fields([["Envelope", "UDP, which spreads peer-link traffic over receive queues and cores"]]);
  const gain = "the UDP envelope would spread peer-link traffic over all receive queues and cores";
  return fields([
    ["Envelope", `Ethernet, which uses one receive queue and one core: ${reason}`],
    ...(remedy === null ? [] : [["To gain", `${remedy}; ${gain}`] as [string, string]]),
  ]);
}
