/** Every reason why a member does not forward, with what would clear it. */
import type { Explanation } from "../../portal/consistency/consistency.js";
import { has, type PortInfo } from "../../protocols/lacp/pdu.js";
import { partnerInSync, partnerKnowsActor, type Port } from "../../protocols/lacp/port.js";

export interface Block {
  /** A fixed name, for scripts. */
  code: string;
  reason: string;
  remedy: string;
  /** A fault, as opposed to something asked for or about to pass. */
  fault: boolean;
}

function fault(code: string, reason: string, remedy: string): Block {
  return { code, reason, remedy, fault: true };
}

function expected(code: string, reason: string, remedy: string): Block {
  return { code, reason, remedy, fault: false };
}

function named({ system, key }: PortInfo): string {
  return `${system.mac} key ${key}`;
}

const PASSES = "none: this passes within seconds";

export const because = {
  absent: fault(
    "absent",
    "the interface is absent or unusable",
    "create it, or correct its name in `members`",
  ),
  linkDown: fault("link-down", "the link is down", "check the cable, and that both ends are up"),
  awaitingCarrier: expected(
    "awaiting-carrier",
    "xlag has brought the link up again, and waits for its carrier",
    PASSES,
  ),
  halfDuplex: fault("half-duplex", "the link is half duplex", "set both ends to full duplex"),
  speedMismatch: (speed: number, wanted: number): Block =>
    fault(
      "speed-mismatch",
      `its speed of ${speed} Mbit/s differs from the LAG's ${wanted} Mbit/s`,
      "run all members at one speed",
    ),
  listening: expected("listening", "waiting for the partner's first LACPDU", PASSES),
  noPartner: fault("no-partner", "no LACPDU from a partner", "turn on LACP at the far end"),
  noActivePartner: fault(
    "no-partner",
    "no LACPDU from a partner, and this end is passive",
    "set `lacp.mode: active` here, or make the far end active",
  ),
  looped: fault("looped", "the link is looped back to this system or its portal", "recable it"),
  otherPartner: (heard: PortInfo, chosen: PortInfo): Block =>
    fault(
      "other-partner",
      `its partner ${named(heard)} differs from the LAG's partner ${named(chosen)}`,
      "recable it, or put the far ends into one LAG",
    ),
  individual: fault(
    "individual",
    "the partner does not aggregate this link with the one in use",
    "put the far ends into one LAG",
  ),
  notFallbackPort: expected(
    "fallback-elsewhere",
    "no LACPDU from a partner, and fallback opens only one port, which is not this one",
    "start LACP at the far end",
  ),
  noIdentity: expected("no-identity", "the portal has no LACP identity yet", "see `xlag show portal`"),
  portal: (reason: string): Block => expected("portal", reason, "see `xlag show portal`"),
  comparing: expected("comparing", "waiting for another system's settings", PASSES),
  inconsistent: ({ reason, remedy }: Explanation): Block => fault("inconsistent", reason, remedy),
  misnumbered: ({ reason, remedy }: Explanation): Block =>
    fault("lag-id-differs", `the partner takes another system's links instead: ${reason}`, remedy),
  leaving: expected("leaving", "the system is stopping", "start xlag again"),
  drained: expected("drained", "the system is drained", "run `xlag undrain`"),
  uplinksDown: (names: readonly string[]): Block =>
    fault("uplinks-down", `every tracked uplink is down: ${names.join(", ")}`, "restore one of them"),
  restoring: (seconds: number): Block =>
    expected(
      "wait-to-restore",
      `wait-to-restore: the link, and any uplink that it tracks, must stay up for ${seconds} s`,
      "wait, or lower `wait-to-restore`",
    ),
  maxLinks: (most: number): Block =>
    expected("max-links", `standby: max-links is ${most}`, "none, or raise `max-links`"),
  minLinks: (ready: number, least: number): Block =>
    fault(
      "min-links",
      `too few links: ${ready} ready, and min-links is ${least}`,
      "restore more links, or lower `min-links`",
    ),
  expired: fault("partner-expired", "the partner's LACPDUs have stopped", "check the partner and the link"),
  aggregateWait: expected("aggregate-wait", "waiting for the LAG's other links", PASSES),
  unheardByPartner: expected(
    "partner-mismatch",
    "the partner has not confirmed this port's identity",
    "if this lasts, check that the link carries frames towards the partner",
  ),
  partnerOutOfSync: expected(
    "partner-out-of-sync",
    "the partner keeps the link out of sync",
    "if this lasts, see why at the partner",
  ),
  partnerNotCollecting: expected(
    "partner-not-collecting",
    "the partner is not collecting yet",
    "if this lasts, see why at the partner",
  ),
} as const;

/** Why a port that is selected and not held does not distribute. */
export function negotiationBlock(port: Port): Block {
  if (port.receive === "expired") return because.expired;
  if (port.mux === "waiting" || port.heard === null) return because.aggregateWait;
  if (partnerInSync(port)) return because.partnerNotCollecting;
  const confirmed = partnerKnowsActor(port) || !has(port.heard.actor, "aggregation");
  return confirmed ? because.partnerOutOfSync : because.unheardByPartner;
}
